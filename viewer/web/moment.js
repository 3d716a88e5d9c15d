// Puts a moment into words: one line for the log, and a card with the whole of it.

const CAUSES = {
  first: "First route installed",
  random: "Rerouted at random",
  failure: movement ? "Rerouted round a break" : "Rerouted round a failure",
  shorter: "Moved to a shorter route",
  slot: "Routed for a slot",
  start: "Traffic starts",
  stop: "Traffic stops",
};
const GRADES = {
  exact: ["exact", ""],
  partial: [
    "true so far",
    "These are the last switches of the route; the source is yet to be found.",
  ],
  misled: ["misled", "The sink repeats a lie that the scenario planted."],
  wrong: ["wrong", "No route in force took this path."],
};
const UNCHANGED_SHOWN = 3;
const LONGEST_CHAIN = 14;
const NAMES_IN_A_ROW = 2;

function titleOf(moment) {
  const lane = moment.lane ? `, lane ${moment.lane}` : "";
  if (moment.type === "route") return CAUSES[moment.cause] ?? "Rerouted";
  if (moment.type === "step") return sentence(moment.text);
  if (moment.type === "slot") return `Slot ${moment.slot} ${moment.failed ? "failed" : "passed"}`;
  if (moment.event === "drop") return FATES[moment.fate]?.title ?? "Dropped";
  if (moment.type === "notice") return sentence(moment.event.replaceAll("_", " ")) + lane;
  if (moment.event === "change") return sentence(moment.kind) + lane;
  if (moment.source_reached === false) return `Path's end${lane}`;
  return (moment.concurrent ? "Concurrent path" : "Path") + lane;
}

function badgeOf(moment) {
  if (moment.missed) return badge("bad", "not decoded");
  if (moment.event === "drop") return badge("bad", `at ${moment.node}`);
  if (moment.entries) return false;
  if (moment.type === "notice") return badge("plain", "notice");
  return Object.hasOwn(GRADES, moment.grade ?? "") && badge(moment.grade, GRADES[moment.grade][0]);
}

function whenOf({ time, at }) {
  if (time === undefined) return at === undefined ? "" : `#${number(at)}`;
  const seconds = Number.isFinite(timeOrigin) ? time - timeOrigin : 0;
  return `${Math.max(seconds, 0).toFixed(3)} s`;
}

/** A few words after the title, for the log. */
function gistOf(moment) {
  const side = (tag, tone, sign, ids) => {
    const few = ids.map((id) => sign + shortened(nameOf(id), LONGEST_LABEL)).join(" ");
    const many = sign + counted(ids.length, "switch", "switches");
    return ids.length > 0 && [" ", html(tag, tone, ids.length > NAMES_IN_A_ROW ? many : few)];
  };
  if (moment.event === "change") {
    return [side("del", "removed", "−", moment.removed), side("ins", "added", "+", moment.added)];
  }
  if (moment.entries) return `: ${counted(moment.entries.length, "path")}`;
  if (moment.type === "decoded") return `: ${counted(moment.path.length, "switch", "switches")}`;
  if (moment.type === "slot") return `: ${counted(moment.state.suspects.length, "suspect")}`;
  return moment.paths?.length > 1 && `: ${moment.paths.length} paths`;
}

const chip = (id) => html("span", "", nameOf(id));
const arrow = () => html("span", "arrow", "›");
const chain = (chips) => html("div", "chain", joined(chips, arrow));

/** Chips for switches that are only context, with the middle of a long stretch folded away. */
function folded(ids, head, tail) {
  const hidden = ids.slice(head, ids.length - tail);
  if (hidden.length < 3 || ids.length <= head + tail) return ids.map(chip);
  const fold = html("span", "arrow", `${hidden.length} more`);
  fold.title = namesOf(hidden);
  return [...ids.slice(0, head).map(chip), fold, ...ids.slice(ids.length - tail).map(chip)];
}

function diffChain({ path, position, removed, added }) {
  const kept = path.length > LONGEST_CHAIN ? UNCHANGED_SHOWN - 1 : LONGEST_CHAIN;
  const difference = [
    removed.map((id) => html("del", "removed", `−${nameOf(id)}`)),
    added.map((id) => html("ins", "added", `+${nameOf(id)}`)),
  ];
  const after = path.slice(position - 1 + added.length);
  return [...folded(path.slice(0, position - 1), 1, kept), difference, ...folded(after, kept, 1)];
}

/** Chips for `path`, picking out the switches that none of `others` has. */
function comparedChips(path, others, tone) {
  const known = new Set(others.flat());
  return path.map((id) => (known.has(id) ? chip(id) : html("mark", tone, nameOf(id))));
}

function decodedRows(moment) {
  const { truth } = moment.state;
  const isFalse = isTrouble(moment);
  const whole = isFalse ? comparedChips(moment.path, truth, moment.grade) : moment.path.map(chip);
  const chips = moment.event === "change" ? diffChain(moment) : whole;
  const unreached = moment.source_reached === false ? [html("span", "arrow", "…")] : [];
  // Of several routes in force, the one that the event names is enough.
  const named = truth.filter((path) => path.join() === moment.path.join());
  const extending = truth.filter((path) => `,${path}`.endsWith(`,${moment.path}`));
  const beside = [named, extending, truth].find((paths) => paths.length) ?? [];
  return [
    ["Decoded", chain([...unreached, ...chips])],
    ...beside.slice(0, MOST_PATHS_LISTED).map((path) => ["True", chain(comparedChips(path, [moment.path], "caution"))]),
  ];
}

/** The whole subgraph that a coded flow's sink sees. */
function laneRows({ subgraph, state }) {
  const lanes = subgraph ? [...state.decoded].sort((one, other) => one.lane - other.lane) : [];
  const name = (each, place) => [
    sample(sampleLine(`decoded ${branchStyle(each, place)}`)),
    `Lane ${each.lane}`,
  ];
  return lanes.map((each, place) => [name(each, place), chain(each.path.map(chip))]);
}

function rowsOf(moment) {
  const { decoded, suspects, liars } = moment.state;
  const set = (ids) => html("div", "chain", ids.length ? ids.map(chip) : "none");
  const believed = decoded.map((each) => each.path);
  const lying = Object.entries(liars).map(([id, lie]) => ["Liar", `${nameOf(Number(id))} ${lie}`]);
  if (moment.entries) return [...treeRows(moment), ...lying];
  if (moment.type === "decoded") return [...decodedRows(moment), ...laneRows(moment), ...lying];
  if (moment.type === "slot")
    return [
      ["Traced", set(moment.switches ?? [])],
      ["Suspects", set(suspects)],
    ];
  if (moment.type === "route") {
    const chips = (path) => comparedChips(path, believed.length ? believed : [path], "caution");
    const listed = moment.paths.slice(0, MOST_PATHS_LISTED);
    return [...listed.map((path) => ["True", chain(chips(path))]), ...lying];
  }
  return lying;
}

function explanationOf(moment) {
  if (moment.entries) return treeExplanation(moment);
  if (moment.type === "notice") return moment.text;
  if (moment.reason) return `This is not the whole path: ${moment.reason}.`;
  if (moment.type === "slot") {
    const outcome = moment.failed ? "A sink got corrupt data." : "No sink got corrupt data.";
    return moment.complete === false ? `${outcome} Not every path was traced.` : outcome;
  }
  if (moment.missed) {
    const which = moment.paths.length > 1 ? `${moment.missed} of these paths` : "this route";
    return `The sink never reported ${which}.`;
  }
  if (moment.type === "route") return "The sink learns of it only from marks.";
  return Object.hasOwn(GRADES, moment.grade ?? "") && GRADES[moment.grade][1];
}

function factsOf(moment) {
  const { marks, delay, arrived } = moment;
  const meanwhile =
    arrived &&
    `, in which ${counted(arrived.packets, "packet")} brought ${counted(arrived.marks, "mark")}`;
  const facts = [
    marks !== undefined && [html("b", "", counted(marks, "mark")), " by the decoder's count"],
    isShown(delay) && [html("b", "", duration(delay)), " after it was installed", meanwhile],
  ];
  return joined(facts.filter(Boolean), () => " · ");
}

function momentCard(moment) {
  const explanation = explanationOf(moment);
  const packet = moment.at !== undefined && `, packet ${number(moment.at)}`;
  const row = ([name, value]) => [html("dt", "", name), html("dd", "", value)];
  return [
    html("span", "when", whenOf(moment), moment.time !== undefined && packet),
    html("h2", "", titleOf(moment), badgeOf(moment)),
    html("p", "facts", factsOf(moment)),
    explanation ? html("p", "", explanation) : null,
    html("dl", "", rowsOf(moment).map(row)),
  ];
}
