// Plane geometry, and the shapes that the map and its legend are made of.

const distance = (one, other) => Math.hypot(one.x - other.x, one.y - other.y);

const between = (from, to, share) => ({
  x: from.x + (to.x - from.x) * share,
  y: from.y + (to.y - from.y) * share,
});

function boxAround({ x, y }, across, down = across) {
  return { left: x - across, right: x + across, top: y - down, bottom: y + down };
}

/** The point of `box` that is nearest to `point`. */
const nearestIn = (box, { x, y }) => ({
  x: clamp(x, box.left, box.right),
  y: clamp(y, box.top, box.bottom),
});

function boundsOf(points) {
  const bounds = { left: Infinity, right: -Infinity, top: Infinity, bottom: -Infinity };
  for (const { x, y } of points) {
    bounds.left = Math.min(bounds.left, x);
    bounds.right = Math.max(bounds.right, x);
    bounds.top = Math.min(bounds.top, y);
    bounds.bottom = Math.max(bounds.bottom, y);
  }
  return points.length ? bounds : { left: 0, right: 0, top: 0, bottom: 0 };
}

function centreOf(points) {
  const mean = (axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length;
  return { x: mean("x"), y: mean("y") };
}

const coordinates = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const strokes = (lines) => lines.map((line) => `M${line.map(coordinates).join("L")}`).join("");

function lines(className, polylines) {
  return polylines.length > 0 && svg("path", { class: `line ${className}`, d: strokes(polylines) });
}

function cross({ x, y }, size) {
  const arm = (slope) => [-size, size].map((step) => ({ x: x + step, y: y + step * slope }));
  return [arm(1), arm(-1)];
}

/** The point `ahead` pixels along a segment from `origin`, and `aside` to its right. */
function offsetFrom(origin, [from, to], ahead, aside) {
  const length = distance(from, to) || 1;
  const [x, y] = [(to.x - from.x) / length, (to.y - from.y) / length];
  return { x: origin.x + x * ahead - y * aside, y: origin.y + y * ahead + x * aside };
}

function arrowhead(segment) {
  const middle = between(...segment, 0.56);
  return [
    [-3, -4],
    [2, 0],
    [-3, 4],
  ].map((offset) => offsetFrom(middle, segment, ...offset));
}

function switchShape(node, radius) {
  const className = `switch ${node.look}`;
  const [x, y] = [node.x.toFixed(1), node.y.toFixed(1)];
  if (!node.isCoding && node.look !== "host") {
    return svg("circle", { class: className, cx: x, cy: y, r: radius });
  }
  const square = { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, rx: 1.5 };
  const transform = `translate(${x} ${y}) rotate(${node.isCoding ? 45 : 0})`;
  return svg("rect", { class: className, ...square, transform });
}

const rangeRing = ({ x, y }, r) => svg("circle", { class: "range", cx: x, cy: y, r });
const halo = ({ x, y }, tone, r) => svg("circle", { class: `halo ${tone}`, cx: x, cy: y, r });
