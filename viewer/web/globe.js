// What only a geographic map has: meridians, parallels, and links across its edge.

const GRATICULE_STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60];

function graticule(viewport, occupancy) {
  if (!run.layout.graticule) return [];
  const { squeeze } = run.layout.graticule;
  const { width, height, scale } = viewport;
  const step = GRATICULE_STEPS.find((degrees) => degrees * scale * squeeze >= 90) ?? 90;
  const [first, last] = [
    { x: 0, y: 0 },
    { x: width, y: height },
  ].map((p) => viewport.fromPixel(p));
  const multiples = (low, high) => {
    const start = Math.ceil(low / step);
    const length = clamp(Math.floor(high / step) - start + 1, 0, 60);
    return Array.from({ length }, (_, place) => (start + place) * step);
  };
  const rule = (from, to, at, degrees, sides) => {
    const text = `${number(Math.abs(degrees), 2)}°${degrees ? sides[Number(degrees < 0)] : ""}`;
    occupancy.take({ left: at.x, right: at.x + 34, top: at.y - 9, bottom: at.y }, Occupancy.SOLID);
    return [lines("graticule", [[from, to]]), svg("text", { class: "degrees", ...at }, text)];
  };
  const meridians = multiples(first.x / squeeze, last.x / squeeze).map((longitude) => {
    const { x } = viewport.toPixel({ x: longitude * squeeze, y: 0 });
    const wrapped = longitude - 360 * Math.round(longitude / 360);
    return rule({ x, y: 0 }, { x, y: height }, { x: x + 3, y: height - 4 }, wrapped, "EW");
  });
  const parallels = multiples(Math.max(-last.y, -90), Math.min(-first.y, 90)).map((latitude) => {
    const { y } = viewport.toPixel({ x: 0, y: -latitude });
    return rule({ x: 0, y }, { x: width, y }, { x: 4, y: y - 3 }, latitude, "NS");
  });
  return [meridians, parallels];
}

/** A link that is shorter the other way round the globe leaves by one side and enters by the other. */
function roundTheGlobe([from, to], viewport) {
  const turn = 360 * (run.layout.graticule?.squeeze ?? Infinity) * viewport.scale;
  if (Math.abs(to.x - from.x) <= turn / 2) return [[from, to]];
  const shift = Math.sign(to.x - from.x) * turn;
  return [
    [from, { ...to, x: to.x - shift }],
    [{ ...from, x: from.x + shift }, to],
  ];
}
