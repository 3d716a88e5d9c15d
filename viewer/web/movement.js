// Where moving nodes are at a time, and which of them are in range of each other.

/** A link that breaks at a moment is drawn as broken there, so links are read a little later. */
const JUST_AFTER_SECONDS = 1e-4;
const SLACK_METRES = 1e-5;

const { movement } = run;

/** A track is a list of [time, x, y, z], between which the node goes straight. */
function placeOn(track, time) {
  let [low, high] = [0, track.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (track[middle][0] <= time) low = middle;
    else high = middle;
  }
  const [from, to] = [track[low], track[high]];
  const share = to[0] > from[0] ? clamp((time - from[0]) / (to[0] - from[0]), 0, 1) : 1;
  const [x, y, z] = [1, 2, 3].map((axis) => from[axis] + share * (to[axis] - from[axis]));
  return { x, y, z };
}

/** The switches' places and the links, `time` seconds after the start. */
function networkAt(time) {
  if (!movement) return { places: new Map(), links: run.links, linkKeys };
  const at = (track) => placeOn(track, time + JUST_AFTER_SECONDS);
  const places = new Map(movement.nodes.map(({ id, track }) => [id, at(track)]));
  const links = run.links.filter((link) => {
    const [one, other] = link.map((id) => places.get(id));
    return Math.hypot(distance(one, other), one.z - other.z) <= movement.range + SLACK_METRES;
  });
  return { places, links, linkKeys: new Set(links.map(linkKey)) };
}

/** Two opposite corners of the ground that the nodes ever cover. */
function cornersOfMovement() {
  const points = movement.nodes.flatMap(({ track }) => track.map(([, x, y]) => ({ x, y })));
  const { left, right, top, bottom } = boundsOf(points);
  return [
    { x: left, y: top },
    { x: right, y: bottom },
  ];
}
