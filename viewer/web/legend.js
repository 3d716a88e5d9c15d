// The key to the map. It lists what the chosen flow ever shows, so it holds still while stepping.

const sampleLine = (className) =>
  lines(className, [
    [
      { x: 3, y: 9 },
      { x: 21, y: 9 },
    ],
  ]);
const sample = (shape) => svg("svg", { class: "sample" }, shape);

function legendOf(moments) {
  const ever = (test) => moments.some(test);
  const centre = { x: 12, y: 9 };
  const node = (look, isCoding) => switchShape({ ...centre, look, isCoding }, 5);
  const isFailure = ({ state, event, between }) =>
    state.failedLinks.length || state.failedSwitches.length || between || event === "impossible_link";
  const hasTree = ever((m) => m.event === "tree");
  const entries = [
    [ever((m) => m.type === "route"), sampleLine("truth"), "true path"],
    [!hasTree, sampleLine("decoded"), "decoded"],
    [hasTree, sampleLine("tree"), "decoded, as thick as its traffic"],
    [hasTree, node("end"), "traffic enters, with its share"],
    [hasTree, sampleLine("decoded branch-1"), "path just found"],
    [movement, sampleLine("decoded absent"), "decoded, but out of range"],
    [movement, sampleLine("link"), "in range"],
    [movement, rangeRing(centre, 8), `${number(movement?.range ?? 0, 3)} m from source and sink`],
    [
      ever((m) => m.state.decoded.length > 1),
      sampleLine("decoded branch-1"),
      run.multicast ? "another lane" : "concurrent",
    ],
    [ever((m) => m.grade === "wrong"), sampleLine("decoded wrong"), "wrong"],
    [ever((m) => m.event === "drop"), sampleLine("decoded wrong"), "way of probes that die"],
    [ever((m) => m.grade === "misled"), sampleLine("decoded misled"), "misled"],
    [ever((m) => m.event === "change"), node("added"), "added"],
    [ever((m) => m.event === "change"), sampleLine("removed"), "removed"],
    [ever((m) => m.path?.some((id) => !switches.has(id))), node("unknown"), "no such switch"],
    [ever(isFailure), lines("failed", cross(centre, 4)), "down or impossible"],
    [run.multicast?.coding_switches?.length, node("on-path", true), "coding switch"],
    [ever((m) => m.type === "slot" && !m.failed), sampleLine("slot good"), "slot passed"],
    [ever((m) => m.type === "slot" && m.failed), sampleLine("slot bad"), "slot failed"],
    [ever((m) => m.state.suspects.length), halo(centre, "suspect", 7), "suspect"],
    [guessed.size, node("guessed"), "no coordinates"],
  ];
  return entries
    .filter(([isUsed]) => isUsed)
    .map(([, shape, text]) => html("li", "", sample(shape), text));
}
