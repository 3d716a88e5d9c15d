// Wires the parts together. The address ends in #FLOW.MOMENT, so that a view can be shared.

const NO_FLOW = { flow: "", senders: [], moments: [] };
const NO_MOMENT = { type: "step", text: "nothing was recorded", state: FIRST_STATE };
const ZOOM_STEP = 1.5;

const flows = run.flows.length ? run.flows : [NO_FLOW];
let flowIndex = 0;
let addressTimer = null;

const networkMap = new NetworkMap();
const picker = new FlowPicker(flows, showFlow);
const timeline = new (movement ? ClockTimeline : Timeline)((moment, time) => {
  networkMap.show(flows[flowIndex], moment, time);
  // Browsers limit how often the address may change, and a dragged slider would pass the limit.
  clearTimeout(addressTimer);
  const view = `#${flowIndex + 1}.${timeline.index + 1}`;
  addressTimer = setTimeout(() => history.replaceState(null, "", view), 200);
});

/** Where a flow opens: at what went wrong, or else at what shows most. */
function openingMoment(moments) {
  const candidates = [
    moments.findLastIndex((moment) => moment.type === "slot"),
    moments.findIndex((moment) => moment.grade === "wrong"),
    moments.findLastIndex((moment) => moment.grade === "misled"),
    fullestTree(moments),
    // Among moving nodes, a route that breaks before it is decoded is nothing out of the way.
    movement ? -1 : moments.findIndex(isTrouble),
    moments.findIndex((moment) => moment.event === "change"),
  ];
  return candidates.find((index) => index >= 0) ?? moments.length - 1;
}

function showFlow(index, moment) {
  flowIndex = index;
  const recorded = momentsOf(flows[index]);
  const moments = recorded.length ? recorded : [NO_MOMENT];
  picker.select(index);
  refill(byId("legend"), legendOf(moments));
  networkMap.focusOn(flows[index]);
  timeline.load(moments, moment ?? openingMoment(moments));
}

function followAddress() {
  const [, flow, moment] = /^#(\d+)\.(\d+)$/.exec(location.hash) ?? [];
  if (flows[flow - 1]) showFlow(flow - 1, moment - 1);
  else showFlow(picker.first);
}

const MAP_ACTIONS = {
  "zoom-in": () => networkMap.zoom(ZOOM_STEP),
  "zoom-out": () => networkMap.zoom(1 / ZOOM_STEP),
  "fit-flow": () => networkMap.fitFlow(),
  "fit-all": () => networkMap.fitAll(),
  save: saveMap,
};
const KEYS = new Map([
  ["ArrowLeft", () => timeline.step(-1)],
  ["ArrowRight", () => timeline.step(1)],
  ["Home", () => timeline.goTo(0)],
  ["End", () => timeline.goTo(Infinity)],
  ["p", () => timeline.togglePlay()],
  ["+", MAP_ACTIONS["zoom-in"]],
  ["=", MAP_ACTIONS["zoom-in"]],
  ["-", MAP_ACTIONS["zoom-out"]],
  ["f", MAP_ACTIONS["fit-flow"]],
  ["0", MAP_ACTIONS["fit-all"]],
]);

function onKey(event) {
  const isTyping = event.target === byId("flow-filter");
  const action = KEYS.get(event.key);
  if (!action || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
}

for (const [id, action] of Object.entries(MAP_ACTIONS)) byId(id).addEventListener("click", action);
document.addEventListener("keydown", onKey);
window.addEventListener("hashchange", followAddress);
showOverview();
followAddress();
