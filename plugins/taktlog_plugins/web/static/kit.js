// Elements and formats for pages. Strings always become text, never markup.

function fill(element, classes, content) {
  element.classList.add(...classes.filter(Boolean));
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  const children = content.flat(Infinity).filter((child) => child != null && child !== false);
  for (const child of children) element.append(child);
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") setStyle(element, value);
    else if (name === "class") element.classList.add(...value.split(" ").filter(Boolean));
    else if (name === "value" || name === "checked") element[name] = value;
    else if (typeof value === "boolean" && !name.startsWith("aria-"))
      element.toggleAttribute(name, value);
    else element.setAttribute(name, value);
  }
  return element;
}

function setStyle(element, properties) {
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-")) element.style.setProperty(name, value);
    else element.style[name] = value;
  }
}

/** An HTML element: h("button.primary", {onclick}, "Save"). The attributes are optional. */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElement(tag || "div"), classes, content);
}

/** An SVG element, written as for `h`. */
export function svg(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, content);
}

export const panel = (title, body, ...tools) =>
  h("div.panel", h("header", h("h2", title), tools), body);
export const badge = (text, tone = "") => h(`span.badge.${tone}`, text);
export const empty = (heading, advice) =>
  h("div.empty", h("h3", heading), advice && h("p", advice));
export const tile = (label, value, note, tone = "") =>
  h(`div.panel.tile.${tone}`, label, h("strong", value), note);

/** A heading that starts with "#" is of a numeric column. A row is cells or {cells, onclick, selected}. */
export function table(headings, rows) {
  const kinds = headings.map((heading) => (heading.startsWith("#") ? ".num" : ""));
  const head = h(
    "tr",
    headings.map((heading, at) => h(`th${kinds[at]}`, heading.replace(/^#/, ""))),
  );
  const body = rows.map((row) => {
    const { cells, onclick, selected } = Array.isArray(row) ? { cells: row } : row;
    const onkeydown = (event) =>
      event.key === "Enter" && event.target === event.currentTarget && onclick(event);
    const attributes = onclick ? { onclick, onkeydown, tabindex: 0 } : {};
    return h(
      selected ? "tr.selected" : "tr",
      attributes,
      cells.map((cell, at) => h(`td${kinds[at] ?? ""}`, cell)),
    );
  });
  return h("div.scroll", h("table", h("thead", head), h("tbody", body)));
}

/** Give `parent` these children, changing only what differs, so that focus, selection and scrolling stay.
 *  Elements that stay keep their old listeners. */
export function update(parent, ...children) {
  const wanted = children.flat(Infinity).filter(Boolean);
  wanted.forEach((node, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(node);
    else if (!old.cloneNode().isEqualNode(node.cloneNode())) old.replaceWith(node);
    else if (old !== node) update(old, [...node.childNodes]);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export const toBigInt = (value) => BigInt(typeof value === "number" ? Math.round(value) : value);
export const formatCount = (count) => (count == null ? "–" : Number(count).toLocaleString("en-US"));

export function formatNumber(value, digits = 6) {
  if (value == null) return "–";
  if (typeof value !== "number" || Number.isSafeInteger(value) || !Number.isFinite(value))
    return String(value);
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e12
    ? rounded.toExponential()
    : String(rounded);
}

/** Nanoseconds since 1970 as "2026-03-01 08:00:00.250", in UTC. */
export function formatTime(time, decimals = 3) {
  if (time == null) return "–";
  const ns = toBigInt(time);
  const fraction = ((ns % 1_000_000_000n) + 1_000_000_000n) % 1_000_000_000n;
  const seconds = new Date(Number((ns - fraction) / 1_000_000n))
    .toISOString()
    .slice(0, 19)
    .replace("T", " ");
  return decimals ? `${seconds}.${String(fraction).padStart(9, "0").slice(0, decimals)}` : seconds;
}

function inUnits(value, units) {
  if (value == null) return "–";
  const [name, scale] =
    units.find(([, size]) => Math.abs(Number(value)) >= size * 0.9995) ?? units.at(-1);
  return `${Number((Number(value) / scale).toPrecision(3))} ${name}`;
}

const DURATIONS = [
  ["d", 864e11],
  ["h", 36e11],
  ["min", 6e10],
  ["s", 1e9],
  ["ms", 1e6],
  ["µs", 1e3],
  ["ns", 1],
];
const SIZES = [
  ["TB", 1e12],
  ["GB", 1e9],
  ["MB", 1e6],
  ["kB", 1e3],
  ["B", 1],
];
export const formatDuration = (ns) => inUnits(ns, DURATIONS);
export const formatSize = (bytes) => inUnits(bytes, SIZES);
