// The timeline of a run in which the nodes move. It has a clock, which also runs between moments.

/** For this long after a change, the map still shows what it added and removed. */
const CHANGE_SHOWN_SECONDS = 2;

class ClockTimeline extends Timeline {
  #shown;
  #frame = 0;
  #time = 0;

  /** Calls `shown(moment, time)` after each move, with the seconds since the run's start. */
  constructor(shown) {
    super((moment) => this.#draw(moment));
    this.#shown = shown;
    byId("clock-row").hidden = false;
    byId("clock").max = movement.seconds;
    byId("clock").addEventListener("input", (event) => {
      this.pause();
      this.#seek(Number(event.target.value));
    });
  }

  show(index) {
    this.#time = this.#timeOf(this.moments[clamp(index, 0, this.moments.length - 1)]);
    super.show(index);
  }

  togglePlay() {
    if (this.#frame) return this.pause();
    if (this.#time >= movement.seconds) this.#seek(0);
    byId("play").textContent = "Pause";
    let before = performance.now();
    const tick = () => {
      const now = performance.now();
      const elapsed = ((now - before) / 1000) * Number(byId("pace").value);
      before = now;
      this.#seek(Math.min(this.#time + elapsed, movement.seconds));
      if (this.#time < movement.seconds) this.#frame = requestAnimationFrame(tick);
      else this.pause();
    };
    this.#frame = requestAnimationFrame(tick);
  }

  pause() {
    cancelAnimationFrame(this.#frame);
    this.#frame = 0;
    super.pause();
  }

  #timeOf(moment) {
    return clamp(moment.time - timeOrigin || 0, 0, movement.seconds);
  }

  /** Moves the clock, and the timeline to the last moment that the clock has reached. */
  #seek(time) {
    this.#time = time;
    const reached = this.moments.findLastIndex((moment) => this.#timeOf(moment) <= time);
    if (reached >= 0 && reached !== this.index) super.show(reached);
    else this.#draw(this.moments[this.index]);
  }

  #draw(moment) {
    const age = this.#time - this.#timeOf(moment);
    const state = age < 0 ? FIRST_STATE : moment.state;
    byId("clock").value = this.#time;
    byId("clock-time").textContent = `${this.#time.toFixed(1)} s`;
    const isFresh = age >= 0 && age <= CHANGE_SHOWN_SECONDS;
    this.#shown(isFresh ? moment : { type: "step", state }, this.#time);
  }
}
