// Saves the map as an SVG file that needs no style sheet.

const KEPT_STYLES = [
  ...["fill", "fill-opacity", "opacity", "stroke", "stroke-width", "stroke-dasharray"],
  ...["stroke-opacity", "stroke-linecap", "stroke-linejoin"],
];
const KEPT_TEXT_STYLES = ["fill", "opacity", "font-size", "font-weight"];
const NOT_IN_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

function standalone(element) {
  const copy = element.cloneNode(true);
  const style = getComputedStyle(element);
  for (const name of element.tagName === "text" ? KEPT_TEXT_STYLES : KEPT_STYLES) {
    copy.setAttribute(name, style.getPropertyValue(name));
  }
  return copy;
}

function saveMap() {
  const map = byId("map");
  const { width, height } = map.getBoundingClientRect();
  const paper = getComputedStyle(map.parentElement).backgroundColor;
  const stamp = { x: width - 6, y: 14, "text-anchor": "end", "font-size": 10, fill: "gray" };
  const picture = svg(
    "svg",
    { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": FONT_FAMILY },
    svg("rect", { width, height, fill: paper }),
    [...map.children].map(standalone),
    run.simulated === true && svg("text", stamp, "simulated"),
  );
  const source = new XMLSerializer().serializeToString(picture).replace(NOT_IN_XML, "\ufffd");
  const link = html("a");
  link.href = URL.createObjectURL(new Blob([source], { type: "image/svg+xml" }));
  link.download = "polytrace-map.svg";
  link.click();
}
