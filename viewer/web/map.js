// Draws a scene in pixels, so that lines and names keep their size at any zoom.

const MOST_SWITCHES_DRAWN_SINGLY = 3000;

/** One drawing of one scene at one zoom. */
class Drawing {
  constructor(scene, viewport) {
    this.scene = scene;
    this.viewport = viewport;
    this.radius = clamp((typicalGap * viewport.scale) / 7, 1.9, 5.5);
    this.strongRadius = Math.max(this.radius * 1.3, 3.8);
    this.nodes = new Map(scene.nodes.map((node) => [node.id, this.#inPixels(node)]));
    this.occupancy = new Occupancy(viewport.width, viewport.height);
  }

  #inPixels(node) {
    const radius = node.isStrong ? this.strongRadius + (node.rank > 2 ? 1 : 0) : this.radius;
    const reach = radius + (node.halo ? 6 : 0);
    return { ...node, ...this.viewport.toPixel(node), radius, reach };
  }

  /** The links among `links` that can be drawn, as pairs of points. */
  #segments(links) {
    const segments = links.map((link) => link.map((id) => this.nodes.get(id)));
    const whole = segments.filter((ends) => ends.length === 2 && ends.every(Boolean));
    return whole.flatMap((ends) => roundTheGlobe(ends, this.viewport));
  }

  #claimed(links, radius, cost) {
    const segments = this.#segments(links);
    for (const [from, to] of segments) this.occupancy.takeLine(from, to, radius, cost);
    return segments;
  }

  #network() {
    const { links, ranges } = this.scene;
    const isFew = links.length <= MOST_SWITCHES_DRAWN_SINGLY;
    return [
      ranges.map((id) => rangeRing(this.nodes.get(id), movement.range * this.viewport.scale)),
      lines(
        movement ? "link in-range" : "link",
        isFew ? this.#claimed(links, 0, Occupancy.LINK) : this.#segments(links),
      ),
      lines("access", this.#claimed(accessLinks, 0, Occupancy.LINK)),
    ];
  }

  #bands() {
    const { truth, slot, removed } = this.scene;
    const band = (links) => this.#claimed(links, this.strongRadius - 2, Occupancy.PATH);
    return [
      slot
        ? lines(`slot ${slot.failed ? "bad" : "good"}`, band(slot.links ?? []))
        : lines("truth", band(truth.flatMap(pairs))),
      lines("removed", this.#claimed(removed.flatMap(pairs), 1, Occupancy.PATH)),
    ];
  }

  #tree() {
    const heaviest = this.scene.tree.reduce((most, link) => Math.max(most, link.share), 0);
    return this.scene.tree.map(({ ends, share }) => {
      const width = widthFor(share / (heaviest || 1));
      const line = lines("tree", this.#claimed([ends], width / 2, Occupancy.PATH));
      if (line) line.setAttribute("stroke-width", width.toFixed(1));
      return line && refill(line, svg("title", {}, `${shareInWords(share)} of the traffic`));
    });
  }

  /** Paths that share a link run side by side along it. */
  #decoded() {
    const users = new Map();
    for (const branch of this.scene.decoded) {
      for (const key of new Set(pairs(branch.path).map(linkKey))) {
        users.set(key, [...(users.get(key) ?? []), branch]);
      }
    }
    return this.scene.decoded.map((branch) => {
      const [real, absent, heads] = [[], [], []];
      for (const ends of this.#claimed(pairs(branch.path), 2, Occupancy.PATH)) {
        const key = linkKey(ends.map((end) => end.id));
        const sharing = users.get(key);
        const side = String(ends[0].id) < String(ends[1].id) ? 1 : -1;
        const spacing = side * Math.min(4, 14 / sharing.length);
        const aside = (sharing.indexOf(branch) - (sharing.length - 1) / 2) * spacing;
        const segment = ends.map((end) => offsetFrom(end, ends, 0, aside));
        (this.scene.linkKeys.has(key) ? real : absent).push(segment);
        if (sharing.length === 1 && distance(...ends) > 36) heads.push(arrowhead(segment));
      }
      const className = `decoded ${branch.style}`;
      return [lines(className, [...real, ...heads]), lines(`${className} absent`, absent)];
    });
  }

  #switches(nodes) {
    const isCrowded = nodes.length > MOST_SWITCHES_DRAWN_SINGLY;
    const drawn = nodes.filter((node) => node.isStrong || !isCrowded);
    drawn.sort((one, other) => one.rank - other.rank);
    return drawn.map((node) => [
      node.halo ? halo(node, node.halo, node.reach) : null,
      refill(switchShape(node, node.radius), svg("title", {}, tooltipOf(node))),
    ]);
  }

  #failures(nodes) {
    const links = this.#segments(this.scene.failedLinks).map((ends) => between(...ends, 0.5));
    const places = [...links, ...nodes.filter((node) => node.isFailed)];
    for (const place of places) this.occupancy.take(boxAround(place, 6), Occupancy.SOLID);
    return lines(
      "failed",
      places.flatMap((place) => cross(place, 6)),
    );
  }

  elements() {
    const inView = [...this.nodes.values()].filter((node) => this.viewport.shows(node));
    return [
      graticule(this.viewport, this.occupancy),
      this.#network(),
      this.#bands(),
      this.#tree(),
      this.#decoded(),
      this.#switches(inView),
      this.#failures(inView),
      labelsFor(inView, this.occupancy),
    ];
  }
}

function tooltipOf({ id, name, isUnknown }) {
  if (isUnknown) return `${name}: no switch has this ID`;
  if (!switches.has(id)) return `${name} (host)`;
  return `${name} (ID ${id})${guessed.has(id) ? ", no coordinates" : ""}`;
}

class NetworkMap {
  #element = byId("map");
  #viewport = new Viewport(this.#element, () => this.#drawSoon());
  #scene = null;
  #flowPoints = [];
  #frame = 0;

  /** A small network is best seen whole; a large one, where the flow goes. */
  focusOn(flow) {
    const unknown = unknownSwitches(pathsOf(flow));
    const ids = new Set(pathsOf(flow).flat());
    this.#flowPoints = [...hosts, ...[...ids].map((id) => switches.get(id) ?? unknown.get(id))];
    if (movement) this.#flowPoints = extent;
    if (switches.size > MOST_SWITCHES_ALL_LABELLED / 2) this.fitFlow();
    else this.fitAll();
  }

  show(flow, moment, time) {
    this.#scene = sceneAt(flow, moment, time);
    this.#draw();
  }

  fitFlow() {
    this.#viewport.fit(this.#flowPoints, extent);
  }

  fitAll() {
    this.#viewport.fit([...extent, ...this.#flowPoints], extent);
  }

  zoom(factor) {
    this.#viewport.zoom(factor);
  }

  #drawSoon() {
    this.#frame ||= requestAnimationFrame(() => this.#draw());
  }

  #draw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = 0;
    if (!this.#scene) return;
    const drawing = new Drawing(this.#scene, this.#viewport);
    this.#element.style.setProperty("--radius", `${drawing.strongRadius}px`);
    refill(this.#element, drawing.elements());
  }
}
