// The flow picker. Flows in trouble come first, then those that changed most.

const MOST_FLOWS_WITHOUT_FILTER = 8;

function flowEntry(flow, index) {
  const count = (test) => flow.moments.filter(test).length;
  const path = pathsOf(flow).find((each) => each.length);
  const sink = sinkOf(flow);
  const tallies = [
    [count((moment) => moment.event === "change"), "change", "changes"],
    [count((moment) => moment.grade === "wrong"), "wrong", "wrong"],
    [count((moment) => moment.grade === "misled"), "misled", "misled"],
    [count((moment) => moment.event === "drop"), "drop", "drops"],
    [count((moment) => moment.missed), "not decoded", "not decoded"],
  ];
  const name = flow.senders
    .map((sender) => sender.name)
    .filter(Boolean)
    .join(", ");
  const ends = flow.ends ?? (path && [nameOf(path[0]), sink?.name ?? nameOf(path.at(-1))]);
  const attackers = flow.senders.filter((sender) => sender.attacker).length;
  const ofTree = [`All sources → ${ends?.[1] ?? flow.flow}`, attackers && counted(attackers, "attacker")];
  const parts = [
    ...(isTree(flow) ? ofTree : [!sink && (name || flow.flow || "no flow"), ends?.join(" → ")]),
    ...tallies.filter(([found]) => found).map((tally) => counted(...tally)),
  ];
  const text =
    parts
      .filter(Boolean)
      .map((part) => shortened(part, 80))
      .join(" · ") || flow.flow;
  const isFlooded = attackers > 0 || flow.moments.some((moment) => moment.event === "flood");
  const troubles = count(isTrouble) + isFlooded;
  return { index, flow, text, troubles, changes: sink ? 0 : tallies[0][0] };
}

/** What the filter looks in: the entry, the addresses, and every switch crossed. */
function searchText(entry) {
  const crossed = namesOf([...new Set(pathsOf(entry.flow).flat())]);
  entry.searched ??= `${entry.text} ${entry.flow.flow} ${crossed}`.toLowerCase();
  return entry.searched;
}

class FlowPicker {
  #entries;
  #chosen;
  #current = null;

  /** Calls `chosen(index)`, an index into `flows`, when the reader picks another. */
  constructor(flows, chosen) {
    this.#chosen = chosen;
    this.#entries = flows.map(flowEntry);
    this.#entries.sort(
      (one, other) => other.troubles - one.troubles || other.changes - one.changes,
    );
    const isAlone = flows.length === 1;
    byId("only-flow").textContent = isAlone ? this.#entries[0].text : "";
    byId("flow").hidden = isAlone;
    byId("flow").addEventListener("change", (event) => chosen(Number(event.target.value)));
    byId("flow-filter").hidden = flows.length <= MOST_FLOWS_WITHOUT_FILTER;
    byId("flow-filter").placeholder = `Filter ${counted(flows.length, "flow")}`;
    byId("flow-filter").addEventListener("input", (event) => this.#filter(event.target.value));
    this.#list(this.#entries);
  }

  get first() {
    return this.#entries[0].index;
  }

  select(index) {
    this.#current = index;
    byId("flow").value = index;
  }

  #list(entries) {
    const options = entries.map((entry) => new Option(entry.text, entry.index));
    refill(byId("flow"), entries.length ? options : new Option("No flow matches", ""));
    byId("flow").disabled = !entries.length;
  }

  #filter(query) {
    const words = query.toLowerCase().split(/\s+/);
    const found = this.#entries.filter((entry) =>
      words.every((w) => searchText(entry).includes(w)),
    );
    this.#list(found);
    if (found.some((entry) => entry.index === this.#current)) this.select(this.#current);
    else if (found.length) this.#chosen(found[0].index);
  }
}
