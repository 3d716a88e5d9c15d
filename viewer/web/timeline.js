// Steps through one flow's moments: by buttons, slider, bars or the log's rows.

const LOG_PAGE = 200;
const PLAY_MILLISECONDS = 900;
const MOST_WIDE_BARS = 60;

function logRow(moment) {
  return html(
    "tr",
    moment.type,
    html("td", "number", whenOf(moment)),
    html("td", "", titleOf(moment), gistOf(moment), moment.grade !== "exact" && badgeOf(moment)),
    html("td", "number", moment.marks !== undefined && number(moment.marks)),
    html("td", "number", isShown(moment.delay) && duration(moment.delay)),
  );
}

function barTone(moment) {
  if (isTrouble(moment) || moment.failed) return moment.grade ?? "bad";
  return moment.type === "decoded" ? "info" : "plain";
}

class Timeline {
  #shown;
  moments = [];
  #mostMarks = 1;
  #rows = new Map();
  #timer = null;
  #cursor = svg("path", {});
  index = 0;

  /** Calls `shown(moment)` after each move. */
  constructor(shown) {
    this.#shown = shown;
    byId("previous").addEventListener("click", () => this.step(-1));
    byId("next").addEventListener("click", () => this.step(1));
    byId("play").addEventListener("click", () => this.togglePlay());
    byId("slider").addEventListener("input", (event) => this.goTo(Number(event.target.value)));
    byId("bars").addEventListener("click", (event) => {
      const { left, width } = byId("bars").getBoundingClientRect();
      this.goTo(Math.round(((event.clientX - left) / width) * this.#last));
    });
  }

  get #last() {
    return this.moments.length - 1;
  }

  load(moments, index) {
    this.moments = moments;
    this.#mostMarks = moments.reduce((most, moment) => Math.max(most, moment.marks ?? 0), 1);
    this.#rows.clear();
    byId("slider").max = this.#last;
    this.#drawBars();
    this.goTo(index);
  }

  step(count) {
    this.goTo(this.index + count);
  }

  goTo(index) {
    this.pause();
    this.show(index);
  }

  togglePlay() {
    if (this.#timer) return this.pause();
    this.show(this.index === this.#last ? 0 : this.index + 1);
    byId("play").textContent = "Pause";
    this.#timer = setInterval(() => {
      this.show(this.index + 1);
      if (this.index === this.#last) this.pause();
    }, PLAY_MILLISECONDS);
  }

  pause() {
    clearInterval(this.#timer);
    this.#timer = null;
    byId("play").textContent = "Play";
  }

  show(index) {
    this.index = clamp(index, 0, this.#last);
    const moment = this.moments[this.index];
    byId("slider").value = this.index;
    byId("slider").setAttribute("aria-valuetext", titleOf(moment));
    byId("position").textContent = `${number(this.index + 1)} of ${number(this.#last + 1)}`;
    byId("previous").disabled = this.index === 0;
    byId("next").disabled = this.index === this.#last;
    this.#cursor.setAttribute("d", this.#bar(this.index));
    this.#cursor.setAttribute("class", `current ${barTone(moment)}`);
    refill(byId("moment"), momentCard(moment));
    this.#selectRow();
    this.#shown(moment);
  }

  /** As tall as the marks that the moment took, or a stub if it took none. */
  #bar(index) {
    return `M${index} 1v-${0.1 + (0.9 * (this.moments[index].marks ?? 0)) / this.#mostMarks}`;
  }

  #drawBars() {
    const byTone = {};
    this.moments.forEach((moment, index) =>
      (byTone[barTone(moment)] ??= []).push(this.#bar(index)),
    );
    const paths = Object.entries(byTone).map(([tone, d]) =>
      svg("path", { class: tone, d: d.join("") }),
    );
    const title = svg(
      "title",
      {},
      `Marks for each event; the tallest is ${number(this.#mostMarks)}`,
    );
    byId("bars").setAttribute("viewBox", `0 0 ${Math.max(this.#last, 1)} 1`);
    byId("bars").classList.toggle("dense", this.#last > MOST_WIDE_BARS);
    refill(byId("bars"), title, paths, this.#cursor);
  }

  /** The log holds one page of rows, so that a long run is as quick as a short one. */
  #fillLog() {
    const first = this.index - (this.index % LOG_PAGE);
    const end = Math.min(first + LOG_PAGE, this.moments.length);
    const leadingTo = (index, row) => {
      row.addEventListener("click", () => this.goTo(index));
      return row;
    };
    const more = (index, text) =>
      leadingTo(
        index,
        html("tr", "more", html("td"), html("td", "", text), html("td"), html("td")),
      );
    this.#rows.clear();
    for (let index = first; index < end; index++) {
      this.#rows.set(index, leadingTo(index, logRow(this.moments[index])));
    }
    refill(
      byId("log"),
      first > 0 && more(first - 1, `${number(first)} earlier…`),
      [...this.#rows.values()],
      end <= this.#last && more(end, `${number(this.#last + 1 - end)} later…`),
    );
  }

  #selectRow() {
    if (!this.#rows.has(this.index)) this.#fillLog();
    for (const [index, row] of this.#rows) row.setAttribute("aria-current", index === this.index);
    // scrollIntoView would move the whole page too, and take the map out of sight.
    const { offsetTop, offsetHeight } = this.#rows.get(this.index);
    const pane = byId("log").closest(".log");
    const lowest = offsetTop + 2 * offsetHeight - pane.clientHeight;
    pane.scrollTop = clamp(pane.scrollTop, lowest, offsetTop - 2 * offsetHeight);
  }
}
