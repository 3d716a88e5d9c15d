// The run as content.py wrote it, and look-ups into it.

const run = JSON.parse(byId("data").textContent);

const switches = new Map(run.switches.map((each) => [each.id, each]));
const { hosts } = run;
const accessLinks = hosts.flatMap((host) => host.attached.map((id) => [id, host.id]));
const linkKey = (ends) => [...ends].sort().join(" ");
const linkKeys = new Set([...run.links, ...accessLinks].map(linkKey));
const nameOf = (id) => switches.get(id)?.name ?? `ID ${id}`;
const namesOf = (ids) => ids.map(nameOf).join(", ");

const sinks = run.multicast?.sinks ?? [];
const sinkOf = (flow) => sinks.find((sink) => sink.flow === flow.flow);
const hostNamed = (name) => hosts.find((host) => host.name === name);
const hostOf = (flow) => hostNamed(flow.ends?.[1] ?? sinkOf(flow)?.name);
/** A lab's events name its nodes. A hop's title may have a label after its name. */
const idOfNode = (name) =>
  (hostNamed(name) ?? run.switches.find((each) => each.name.split(" (")[0] === name))?.id;

const firstTime = (flow) => flow.moments[0]?.time ?? Infinity;
const timeOrigin =
  run.started ?? run.flows.reduce((first, flow) => Math.min(first, firstTime(flow)), Infinity);

const FIRST_STATE = {
  truth: [],
  decoded: [],
  tree: [],
  failedLinks: run.down_at_start ?? [],
  failedSwitches: [],
  suspects: [],
  liars: run.liars,
};

/** A flow's moments among the network's, in order, each with the whole state that it leaves. */
function momentsOf(flow) {
  let latest = -Infinity;
  const timed = [...run.network, ...flow.moments].map((moment) => {
    latest = moment.time ?? latest;
    return { moment, time: latest };
  });
  timed.sort((one, other) => one.time - other.time || 0);
  let state = FIRST_STATE;
  return timed.map(({ moment }) => {
    state = { ...state, ...moment.state };
    return { ...moment, state };
  });
}

/** Every path that the flow took or was said to take. */
const pathsOf = (flow) => flow.moments.flatMap((moment) => moment.paths ?? [moment.path ?? []]);

const isTrouble = (moment) =>
  moment.missed > 0 || moment.event === "drop" || ["wrong", "misled"].includes(moment.grade);
