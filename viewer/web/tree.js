// A tree takes all the paths to one destination together, as under a flood with forged sources.

const THINNEST_LINK = 1.6;
const WIDEST_LINK = 12;
const MOST_PATHS_LISTED = 40;
const MOST_COUNTED_EXACTLY = 8192;

const isTree = (flow) => flow.flow.startsWith("*->");
const shareInWords = (share) => (share > 0 && share < 0.0005 ? "<0.1%" : (percent(share) ?? "?"));
/** `part` is a link's traffic, as a part of the heaviest link's. */
const widthFor = (part) => THINNEST_LINK + (WIDEST_LINK - THINNEST_LINK) * part;

/** Each link of these paths, with the share of the traffic that crosses it in that direction. */
function weightedLinks(entries, extended) {
  const links = new Map();
  for (const { path, share } of entries) {
    for (const ends of pairs(extended(path))) {
      const key = ends.join(" ");
      links.set(key, { ends, share: (links.get(key)?.share ?? 0) + (share ?? 0) });
    }
  }
  return [...links.values()];
}

/** What to say beside each switch at which a path of the tree begins, the heaviest first. */
function entryTags(entries) {
  const shares = new Map();
  for (const { path, share, source_reached: enters } of entries) {
    const key = `${path[0]} ${enters}`;
    const sum = isShown(share) ? (shares.get(key)?.share ?? 0) + share : null;
    shares.set(key, { id: path[0], enters, share: sum });
  }
  return [...shares.values()].map(({ id, enters, share }) => ({
    id,
    enters,
    share: share ?? 0,
    tag: enters ? shareInWords(share) : `${shareInWords(share)} passes`,
  }));
}

/** The place of the last tree among those that most forged addresses fed, or -1 if there is none. */
function fullestTree(moments) {
  const sizes = moments.map((m) => m.entries?.reduce((sum, each) => sum + each.sources, 0) ?? -1);
  const most = sizes.reduce((one, other) => Math.max(one, other), 0);
  return sizes.lastIndexOf(most);
}

function treeRows({ entries }) {
  const addresses = ({ sources }) =>
    sources > MOST_COUNTED_EXACTLY
      ? `about ${number(Number(sources.toPrecision(2)))} addresses`
      : counted(sources, "address", "addresses");
  const row = (entry) => {
    const unreached = entry.source_reached ? [] : [html("span", "arrow", "…")];
    return [
      shareInWords(entry.share),
      [chain([...unreached, ...folded(entry.path, 3, 1)]), html("span", "facts", addresses(entry))],
    ];
  };
  const rest = entries.length - MOST_PATHS_LISTED;
  const more = rest > 0 ? [["", `and ${counted(rest, "lighter path")}`]] : [];
  return [...entries.slice(0, MOST_PATHS_LISTED).map(row), ...more];
}

function treeExplanation({ entries, estimated, unexplained, unexplained_share: share, unmarked }) {
  return [
    entries.length
      ? `Each path has its ${estimated ? "estimated " : ""}share of the latest traffic.`
      : "No path is known to carry traffic now.",
    unexplained > 0 &&
      `Unexplained so far: ${counted(unexplained, "mark")}, and ${shareInWords(share)} of the latest.`,
    unmarked > 0 && `${counted(unmarked, "packet")} had no mark, and cannot be traced.`,
  ]
    .filter(Boolean)
    .join(" ");
}
