// Decides what the map shows at a moment, in the layout's coordinates. map.js draws it.

const BRANCH_COLOURS = 4;
const FATES = {
  dropped: { title: "Dropped", tag: "dropped" },
  no_route: { title: "No route", tag: "no route" },
  link_down: { title: "Link down", tag: "link down" },
  loop: { title: "Loop", tag: "loop" },
  arp: { title: "Next hop unanswered", tag: "waiting" },
  lost: { title: "Lost on a link", tag: "lost" },
  refused: { title: "Refused", tag: "refused" },
  left_lab: { title: "Left the lab", tag: "exit" },
};
const guessed = new Set(run.layout.guessed);
const linkLengths = run.links.map((link) => distance(...link.map((id) => switches.get(id))));
const typicalLink = median(linkLengths) || 1;

/** From a switch to the nearest other, judged by a sample. */
const typicalGap = (() => {
  const all = [...switches.values()];
  const sample = all.filter((_, place) => place % Math.ceil(all.length / 100) === 0);
  const gap = (one) =>
    all.reduce((least, other) => Math.min(least, distance(one, other) || least), Infinity);
  return median(sample.map(gap)) || 1;
})();

const everything = [...switches.values(), ...hosts];
const extent = movement ? cornersOfMovement() : everything;

/** A moving flow's first and last node, which are known even while no route joins them. */
function movingEnds(flow) {
  const ends = [flow.senders[0]?.from, flow.senders[0]?.to];
  return movement && ends.every((id) => switches.has(id)) ? ends : [];
}

/** An ID that no switch has, as a liar may claim, goes beside its neighbours in the path. */
function unknownSwitches(paths) {
  const placed = new Map();
  for (const path of paths) {
    path.forEach((id, position) => {
      if (switches.has(id) || placed.has(id)) return;
      const before = switches.get(path[position - 1]) ?? placed.get(path[position - 1]);
      const after = switches.get(path.slice(position).find((next) => switches.has(next)));
      const near = [before, after].filter(Boolean);
      const { x, y } = near.length ? centreOf(near) : (everything[0] ?? { x: 0, y: 0 });
      const aside = typicalLink * 0.3;
      placed.set(id, { id, name: nameOf(id), x: x + aside / 2, y: y - aside, isUnknown: true });
    });
  }
  return placed;
}

/** The stretch that a change gave up, with the switch on either side of it. */
function removedStretch({ path, position, removed, added }) {
  const after = position - 1 + added.length;
  const before = path.slice(Math.max(position - 2, 0), position - 1);
  return [...before, ...removed, ...path.slice(after, after + 1)];
}

/** A slot belongs to no one flow, so it shows what all sinks traced in it. */
function pathsAt(moment) {
  if (moment.type !== "slot") return moment.state;
  const decoded = (moment.paths ?? []).map((path) => ({ path, lane: 0, whole: true }));
  return { truth: [], decoded };
}

/** How each switch that matters is drawn. A higher rank is labelled sooner. */
function rolesAt(flow, moment) {
  const { liars, suspects, failedSwitches } = moment.state;
  const { truth, decoded } = pathsAt(moment);
  const roles = new Map();
  const give = (ids, rank, { tag, ...look }) => {
    for (const id of new Set(ids)) {
      const role = roles.get(id) ?? { rank: 0, tags: [] };
      const tags = tag ? [...role.tags, tag] : role.tags;
      roles.set(id, { ...role, ...look, tags, rank: Math.max(rank, role.rank) });
    }
  };
  const sender = hostNamed(flow.ends?.[0]);
  const whole = decoded.filter((each) => each.whole);
  const ends = movingEnds(flow);
  const traced = truth.length ? truth : [...whole, ...moment.state.tree].map((each) => each.path);
  const known = ends.length ? [ends] : traced;
  const host = moment.type !== "slot" && hostOf(flow);
  const lastSwitches = whole[0]?.dies ? [] : known.flatMap((path) => path.slice(-1));
  const feedsHost = (id) =>
    moment.type === "slot" && hosts.some((each) => each.attached.includes(id));
  give(truth.flat(), 1, {});
  give(
    decoded.flatMap((each) => each.path),
    2,
    { look: "on-path" },
  );
  const firstSwitches = known.flatMap((path) => path.slice(0, 1));
  if (isTree(flow)) {
    const { tree } = moment.state;
    give(tree.flatMap((each) => each.path), 2, { look: "on-path" });
    for (const { id, enters, share, tag } of entryTags(tree)) {
      give([id], 4 + share, { look: enters ? "end" : "on-path", tag });
    }
  } else give(sender ? [sender.id] : firstSwitches, 5, { look: "end", tag: "source" });
  give(
    hosts.map((each) => each.id),
    3,
    { look: "host" },
  );
  if (host) give([host.id], 5, { tag: "sink" });
  else
    give(
      lastSwitches.filter((id) => !feedsHost(id)),
      5,
      { look: "end", tag: "sink" },
    );
  if (moment.type !== "slot") give(run.multicast?.coding_switches ?? [], 3, { isCoding: true });
  if (moment.event === "change") {
    const removed = moment.removed.filter((id) => !moment.path.includes(id));
    const added = moment.added.filter((id) => !moment.removed.includes(id));
    give(removed, 3, { look: "removed", tone: "removed", sign: "−" });
    give(added, 4, { look: "added", tone: "added", sign: "+" });
  }
  if (moment.event === "loop") give(moment.switches ?? [], 4, { halo: "caution", tag: "loop" });
  if (moment.event === "flood") {
    const tag = moment.senders?.length > 1 ? "possible sender" : "sender";
    give((moment.senders ?? []).map(idOfNode), 6, { halo: "bad", tone: "bad", tag });
  }
  if (moment.event === "drop") {
    const places = (moment.loop ?? [moment.node]).map(idOfNode);
    give(places, 6, { halo: "bad", tone: "bad", tag: FATES[moment.fate]?.tag ?? "dropped" });
  }
  give(suspects, 3, { halo: "suspect" });
  give(failedSwitches, 6, { isFailed: true, tone: "bad", tag: "down" });
  give(Object.keys(liars).map(Number), 6, { look: "liar", tone: "liar", tag: "liar" });
  if (run.fault?.switch !== undefined) give([run.fault.switch], 6, { tone: "bad", tag: "faulty" });
  return roles;
}

/** `time` is for nodes that move: the seconds since the run's start. */
function sceneAt(flow, moment, time) {
  const { places, links, linkKeys } = networkAt(time);
  const { failedLinks } = moment.state;
  const { truth, decoded } = pathsAt(moment);
  const host = moment.type !== "slot" && hostOf(flow);
  const sender = hostNamed(flow.ends?.[0]);
  const delivered = (path) =>
    host && host.attached.includes(path.at(-1)) ? [...path, host.id] : path;
  const sent = (path) => (sender?.attached.includes(path[0]) ? [sender.id, ...path] : path);
  const drawn = ({ path, whole, dies }) => {
    const start = whole ? sent(path) : path;
    return dies && dies !== "refused" ? start : delivered(start);
  };
  const blamed = moment.event === "impossible_link" ? moment.link : moment.between?.map(idOfNode);
  const removed = moment.event === "change" ? [removedStretch(moment)] : [];
  const { tree } = moment.state;
  const reported = [...decoded, ...tree].map((each) => each.path);
  const unknown = unknownSwitches([...reported, ...removed, ...truth]);
  const roles = rolesAt(flow, moment);
  const plain = { rank: 0, tags: [], sign: "", tone: "", look: "" };
  const nodes = [...everything, ...unknown.values()].map((node) => {
    const role = roles.get(node.id);
    const look = node.isUnknown ? "unknown" : (role?.look ?? (guessed.has(node.id) && "guessed"));
    const place = places.get(node.id);
    return { ...plain, ...node, ...place, ...role, look: look || "", isStrong: Boolean(role) };
  });
  const branches = [...decoded].sort((one, other) => one.lane - other.lane);
  return {
    nodes,
    links,
    linkKeys,
    ranges: movingEnds(flow),
    truth: truth.map(delivered),
    removed,
    tree: weightedLinks(tree, delivered),
    decoded: branches.map((each, place) => ({
      path: drawn(each),
      // A path that joins a tree stands out from it.
      style: branchStyle(each, isTree(flow) ? 1 : place),
    })),
    failedLinks: blamed ? [...failedLinks, blamed] : failedLinks,
    slot: moment.type === "slot" ? moment : null,
  };
}

function branchStyle({ grade, dies }, place) {
  if (dies) return "wrong";
  return ["wrong", "misled"].includes(grade) ? grade : `branch-${place % BRANCH_COLOURS}`;
}
