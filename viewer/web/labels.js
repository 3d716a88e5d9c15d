// Places names beside switches, the most telling first. One that finds no room is left out.

const CELL_PIXELS = 3;
const NEAR_GAP = 4;
const FAR_GAPS = [16, 30];
const MOST_LEADER_LINES = 16;
const LONGEST_LABEL = 26;
const MOST_SWITCHES_ALL_LABELLED = 130;
const DIRECTIONS = [
  [1, 0],
  [-1, 0],
  [0, -1],
  [0, 1],
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];

/** Which parts of the map are taken, on a coarse grid. */
class Occupancy {
  #columns;
  #cells;

  constructor(width, height) {
    this.#columns = Math.ceil(width / CELL_PIXELS) + 1;
    this.#cells = new Uint8Array(this.#columns * (Math.ceil(height / CELL_PIXELS) + 1));
    this.width = width;
    this.height = height;
  }

  *#cellsIn({ left, top, right, bottom }) {
    const cell = (pixel, most) => Math.floor(clamp(pixel, 0, most) / CELL_PIXELS);
    for (let row = cell(top, this.height); row <= cell(bottom, this.height); row++) {
      for (let column = cell(left, this.width); column <= cell(right, this.width); column++) {
        yield row * this.#columns + column;
      }
    }
  }

  /** `cost` is the price of covering a cell there; at SOLID, none may. */
  take(box, cost) {
    for (const cell of this.#cellsIn(box)) this.#cells[cell] = Math.max(this.#cells[cell], cost);
  }

  takeLine(from, to, radius, cost) {
    const steps = Math.min(Math.ceil(distance(from, to) / CELL_PIXELS), 400);
    for (let step = 0; step < steps; step++) {
      const point = between(from, to, step / steps);
      const isInside = point.x > 0 && point.x < this.width && point.y > 0 && point.y < this.height;
      if (isInside) this.take(boxAround(point, radius), cost);
    }
  }

  costOf(box) {
    const isOutside = box.left < 2 || box.top < 2 || box.right > this.width - 2;
    if (isOutside || box.bottom > this.height - 2) return Infinity;
    let total = 0;
    for (const cell of this.#cellsIn(box)) {
      if (this.#cells[cell] === Occupancy.SOLID) return Infinity;
      total += this.#cells[cell];
    }
    return total;
  }

  static LINK = 1;
  static PATH = 12;
  static SWITCH = 16;
  static SOLID = 255;
}

const ruler = document.createElement("canvas").getContext("2d");
const FONT_FAMILY = getComputedStyle(document.body).fontFamily;

function textWidth(text, isStrong) {
  ruler.font = `${isStrong ? "600 12.5px" : "11px"} ${FONT_FAMILY}`;
  return ruler.measureText(text).width;
}

function isRival(other, owner, centre, box) {
  const gap = distance(other, nearestIn(box, other)) - other.reach;
  return gap < NEAR_GAP + (distance(other, centre) < distance(owner, centre) ? 6 : 2);
}

/** The cheapest place for a label round its switch, or null. */
function bestPlace(node, text, occupancy, neighbours, mayLead) {
  const across = textWidth(text, node.isStrong) / 2 + 1;
  const down = node.isStrong ? 7 : 6;
  let best = null;
  for (const gap of mayLead ? [NEAR_GAP, ...FAR_GAPS] : [NEAR_GAP]) {
    for (const [x, y] of DIRECTIONS) {
      const reach = (node.reach + gap) * (x && y ? Math.SQRT1_2 : 1);
      const centre = { x: node.x + x * (reach + across), y: node.y + y * (reach + down) };
      // Above or below its switch, a label may slide along to stay in view.
      if (!x) centre.x = clamp(centre.x, across + 3, occupancy.width - across - 3);
      const box = boxAround(centre, across, down);
      // A label that could be taken for another switch's gets a line to its own.
      const needsLeader = gap > NEAR_GAP;
      if (!needsLeader && neighbours.some((other) => isRival(other, node, centre, box))) continue;
      const cost = occupancy.costOf(box) + (needsLeader ? 20 + gap : 0);
      if (cost < (best?.cost ?? Infinity)) best = { centre, box, cost, needsLeader };
    }
  }
  // A switch that is off the path is not worth hiding anything but a few links.
  return best && (node.isStrong || best.cost < 3 * Occupancy.PATH) ? best : null;
}

function labelAt(node, text, { centre, box, needsLeader }, occupancy) {
  occupancy.take(box, Occupancy.SOLID);
  const end = nearestIn(box, node);
  const start = between(node, end, node.reach / distance(node, end));
  if (needsLeader) occupancy.takeLine(start, end, 0, Occupancy.PATH);
  const className = node.isStrong ? `label strong ${node.tone}` : "label";
  const at = { x: centre.x.toFixed(1), y: (centre.y + 4.2).toFixed(1) };
  return [
    needsLeader && lines("leader", [[start, end]]),
    svg("text", { class: className, "text-anchor": "middle", ...at }, text),
  ];
}

/** `nodes` are in pixels and in view. `occupancy` already holds the lines. */
function labelsFor(nodes, occupancy) {
  const wanted = nodes.filter(
    (node) => node.isStrong || nodes.length <= MOST_SWITCHES_ALL_LABELLED,
  );
  for (const node of nodes) occupancy.take(boxAround(node, node.reach / 2), Occupancy.SWITCH);
  for (const node of wanted) occupancy.take(boxAround(node, node.reach / 2 - 1), Occupancy.SOLID);
  wanted.sort((one, other) => other.rank - one.rank);
  return wanted.map((node, order) => {
    const mayLead = node.isStrong && order < MOST_LEADER_LINES;
    const neighbours = wanted.filter((other) => other !== node && distance(other, node) < 260);
    const name = node.sign + shortened(node.name, LONGEST_LABEL);
    const texts = node.tags.length ? [`${name} (${node.tags.join(", ")})`, name] : [name];
    for (const text of texts) {
      const place = bestPlace(node, text, occupancy, neighbours, mayLead);
      if (place) return labelAt(node, text, place, occupancy);
    }
    return null;
  });
}
