// Builds elements and words. Text enters the page only through `append`, so it stays text.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";

const byId = (id) => document.getElementById(id);
const isShown = (child) => child !== null && child !== undefined && child !== false;

function refill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity).filter(isShown)) element.append(child);
  return element;
}

function html(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  return refill(element, children);
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS(SVG_NAMESPACE, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return refill(element, children);
}

const badge = (tone, text) => html("span", `badge ${tone}`, text);
const joined = (parts, between) => parts.map((part, place) => [place > 0 && between(), part]);
const pairs = (items) => items.slice(1).map((item, place) => [items[place], item]);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const number = (value, digits = 0) =>
  value.toLocaleString("en-US", { maximumFractionDigits: digits });
const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function duration(seconds) {
  if (seconds >= 1) return `${number(seconds, 2)} s`;
  return `${number(seconds * 1000, seconds < 0.1 ? 1 : 0)} ms`;
}

function median(values) {
  const sorted = [...values].sort((one, other) => one - other);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function shortened(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}
