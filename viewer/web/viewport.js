// Zoom and pan: maps the layout's coordinates to pixels, and follows mouse, wheel and fingers.

class Viewport {
  #element;
  #changed;
  #pointers = new Map();
  #fitted = null;
  #centre = { x: 0, y: 0 };
  #everything = [];
  scale = 1;
  width = 0;
  height = 0;

  constructor(element, changed) {
    this.#element = element;
    this.#changed = changed;
    new ResizeObserver(() => this.#resize()).observe(element);
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("dblclick", (event) => this.zoom(2, this.#pixelOf(event)));
    element.addEventListener("pointerdown", (event) => this.#grab(event));
    element.addEventListener("pointermove", (event) => this.#drag(event));
    element.addEventListener("lostpointercapture", (event) =>
      this.#pointers.delete(event.pointerId),
    );
  }

  toPixel({ x, y }) {
    return {
      x: (x - this.#centre.x) * this.scale + this.width / 2,
      y: (y - this.#centre.y) * this.scale + this.height / 2,
    };
  }

  fromPixel({ x, y }) {
    return {
      x: (x - this.width / 2) / this.scale + this.#centre.x,
      y: (y - this.height / 2) / this.scale + this.#centre.y,
    };
  }

  shows({ x, y }) {
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }

  /** Frames `points`, also after a resize, until the reader moves the map. */
  fit(points, everything) {
    this.#fitted = points.length ? points : everything;
    this.#everything = everything;
    this.#resize();
  }

  zoom(factor, pixel = { x: this.width / 2, y: this.height / 2 }) {
    const anchor = this.fromPixel(pixel);
    const whole = this.#scaleFor(this.#everything);
    this.scale = clamp(this.scale * factor, whole / 2, whole * 500);
    const moved = this.toPixel(anchor);
    this.#pan(pixel.x - moved.x, pixel.y - moved.y);
  }

  #scaleFor(points) {
    const { left, right, top, bottom } = boundsOf(points);
    const across = (this.width - Math.min(170, this.width * 0.2)) / (right - left);
    const scale = Math.min(across, (this.height - 76) / (bottom - top));
    return scale > 0 && scale < Infinity ? scale : this.scale;
  }

  #resize() {
    ({ width: this.width, height: this.height } = this.#element.getBoundingClientRect());
    if (this.#fitted) {
      const { left, right, top, bottom } = boundsOf(this.#fitted);
      this.#centre = { x: (left + right) / 2, y: (top + bottom) / 2 };
      this.scale = Math.min(this.#scaleFor(this.#fitted), this.#scaleFor(this.#everything) * 12);
    }
    this.#changed();
  }

  #pan(across, down) {
    this.#fitted = null;
    this.#centre = this.fromPixel({ x: this.width / 2 - across, y: this.height / 2 - down });
    this.#changed();
  }

  #pixelOf(event) {
    const { left, top } = this.#element.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    // A touchpad's pinch arrives as small steps with Ctrl held.
    const strength = event.ctrlKey ? 0.01 : 0.002;
    this.zoom(Math.exp(clamp(-pixels * strength, -0.5, 0.5)), this.#pixelOf(event));
  }

  #grab(event) {
    if (event.button !== 0) return;
    this.#element.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, this.#pixelOf(event));
  }

  #drag(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    const now = this.#pixelOf(event);
    this.#pointers.set(event.pointerId, now);
    const other = [...this.#pointers.values()].find((pixel) => pixel !== now);
    if (other) this.zoom(distance(now, other) / Math.max(distance(before, other), 1), other);
    else this.#pan(now.x - before.x, now.y - before.y);
  }
}
