// The parts that do not change with the timeline: verdict, figures and tables.

function verdictBadges() {
  if (run.isLab) return [badge("info", "A lab: real packets, no verdict")];
  if (run.finished === undefined) return [badge("plain", "Collected, no verdict")];
  const verdict = run.ok ? ["good", "Pass"] : ["bad", run.finished ? "Fail" : "Unfinished"];
  const mode = run.simulated ? ["caution", "Simulated: no real packets"] : ["info", "Live"];
  return [badge(...verdict), run.simulated !== undefined && badge(...mode)];
}

function subtitle() {
  const { "marking.mark": mark, "marking.q": q, seed } = run.settings;
  const scheme = mark === "packed" ? mark : run.settings["marking.scheme"];
  const parts = [
    movement ? counted(switches.size, "moving node") : counted(switches.size, "switch", "switches"),
    movement ? duration(movement.seconds) : counted(run.links.length, "link"),
    run.multicast ? counted(sinks.length, "sink") : counted(run.flows.length, "flow"),
    scheme && `${scheme} marking${Number(q) < 1 ? `, q = ${q}` : ""}`,
    seed && `seed ${seed}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

function figure(label, value, tone) {
  return html("div", tone, html("dt", "", label), html("dd", "", value));
}

const percent = (share) => (isShown(share) ? `${number(100 * share, 1)}%` : null);

function figures() {
  const { routes, decoded = 0, missed, wrong = 0, misled, sent = 0, lost = 0 } = run.summary ?? {};
  if (routes === undefined) return [];
  const fooled = decoded || misled ? "misreported" : "decoded";
  const goal = { suffix: "traced past the liar", fooled }[run.expect] ?? "decoded";
  const { marks, delay } = run.costs;
  const sample = `over ${number(marks.length)} of ${counted(routes, "route")}`;
  const routesTone = missed ? "bad" : run.summary.replaced > 0 && "caution";
  const checked = sinks.filter((sink) => sink.matches !== undefined);
  const matching = checked.filter((sink) => sink.matches).length;
  const suspects = run.fault?.suspects;
  return [
    figure(`routes ${goal}`, `${number(decoded)} of ${number(routes)}`, routesTone),
    figure("wrong events", number(wrong), wrong ? "bad" : ""),
    misled > 0 && figure("misled events", number(misled), "misled"),
    checked.length > 0 &&
      figure(
        "sinks served",
        `${matching} of ${checked.length}`,
        matching < checked.length && "bad",
      ),
    suspects && figure(suspects.length === 1 ? "suspect" : "suspects", number(suspects.length)),
    isShown(run.mobility?.held_share) &&
      figure("of the time, the true path held", percent(run.mobility.held_share)),
    marks.length > 0 && figure(`median marks, ${sample}`, number(median(marks), 1)),
    delay.length > 0 && figure(`median delay, ${sample}`, duration(median(delay))),
    figure("packets lost", `${number(lost)} of ${number(sent)}`),
  ];
}

function table(title, rows) {
  const cells = ([name, value]) => html("tr", "", html("th", "", name), html("td", "", value));
  const body = rows.filter((row) => row && isShown(row[1])).map(cells);
  return body.length > 0 && html("section", "card", html("h2", "", title), html("table", "", body));
}

function sinkRow(sink) {
  const worth = (links, how) => links !== undefined && `${number(links, 2)} links' worth ${how}`;
  const facts = [
    sink.matches !== undefined && (sink.matches ? "bytes match those sent" : "bytes differ"),
    sink.goodput_mbit !== undefined && `goodput ${number(sink.goodput_mbit, 2)} Mbit/s`,
    worth(sink.goodput_links, "coded"),
    worth(sink.routing_goodput_links, "by plain routing"),
    sink.subgraph?.switches && `traced ${namesOf(sink.subgraph.switches) || "nothing"}`,
    sink.sha256 && `SHA-256 ${shortened(sink.sha256, 17)}`,
  ];
  return [`sink ${sink.name}`, facts.filter(Boolean).map((fact) => html("div", "", fact))];
}

function codingTables() {
  const { multicast, fault } = run;
  return [
    multicast &&
      table("Multicast", [
        multicast.source !== undefined && ["source", nameOf(multicast.source)],
        ["code", multicast.code],
        multicast.bytes !== undefined && ["bytes to send", number(multicast.bytes)],
        ["coding switches", namesOf(multicast.coding_switches ?? []) || "none"],
        ...sinks.map(sinkRow),
      ]),
    fault &&
      table("Fault", [
        fault.switch !== undefined && ["faulty switch (planted)", nameOf(fault.switch)],
        ["suspects", namesOf(fault.suspects ?? []) || "none"],
        fault.slots && ["slots", number(fault.slots.length)],
        fault.slots && ["slots failed", number(fault.slots.filter((slot) => slot.failed).length)],
      ]),
  ];
}

function mobilityTable() {
  const measures = run.mobility ?? {};
  const { changes, decoded_changes: decoded } = measures;
  const ofChanges = (count, share) =>
    isShown(count) && isShown(share) && `${number(count)} of ${number(changes)} (${percent(share)})`;
  const mean = (value, words) =>
    isShown(value) && `${words(value)}, the mean of ${counted(decoded, "decoded change")}`;
  return table("Movement", [
    ["time with a route", percent(measures.routed_share)],
    ["of that, with the true path held", percent(measures.held_share)],
    ["partitions", measures.partitions],
    ["marks for a change", mean(measures.change_marks, (marks) => number(marks, 1))],
    ["time for a change", mean(measures.change_seconds, duration)],
    [
      "changes that add or remove one node",
      ofChanges(measures.one_node_changes, measures.one_node_share),
    ],
    [
      "changes before the last was decoded",
      ofChanges(measures.overtaking_changes, measures.overtaking_share),
    ],
    ["link changes", measures.link_changes?.toLocaleString("en-US")],
    !run.simulated && ["link changes on time", percent(measures.on_time_share)],
  ]);
}

function runTable() {
  const started = new Date(run.simulated ? NaN : run.started * 1000);
  const counters = Object.entries(run.collector);
  return table("Run", [
    ["datapath", run.datapath],
    !Number.isNaN(started.getTime()) && ["started", started.toUTCString()],
    run.ended >= run.started && ["traffic lasted", duration(run.ended - run.started)],
    run.summary?.damaged !== undefined && ["packets damaged", number(run.summary.damaged)],
    ...counters.map(([name, count]) => [`collector: ${name}`, number(count)]),
  ]);
}

function showOverview() {
  const items = (texts) => texts.map((text) => html("li", "", text));
  document.title = `${run.name}${run.simulated ? " (simulated)" : ""} · polytrace`;
  refill(byId("name"), run.name);
  refill(byId("badges"), verdictBadges());
  refill(byId("subtitle"), subtitle());
  refill(byId("figures"), figures());
  refill(byId("problems"), items(run.problems ?? []));
  refill(byId("notes"), items(run.notes));
  refill(
    byId("tables"),
    codingTables(),
    mobilityTable(),
    table("Settings", Object.entries(run.settings)),
    runTable(),
  );
  refill(byId("footer"), `polytrace ${run.polytrace ?? ""}`);
}
