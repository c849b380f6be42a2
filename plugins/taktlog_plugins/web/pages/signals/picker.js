// The searchable list of variables.

import { formatCount, h } from "../../static/kit.js";

const MOST_SHOWN = 300;
export const keyOf = ({ series, name }) => JSON.stringify([series, name]);

/** What can be plotted of a series: its variables, an array's elements one by one. */
export function choicesOf(series) {
  return series.variables.flatMap(({ name, type, unit }) => {
    const [, last, base] = type.match(/^ARRAY\[0\.\.(\d+)\] OF (.*)/) ?? [];
    const names = base
      ? Array.from({ length: Number(last) + 1 }, (_, at) => `${name}[${at}]`)
      : [name];
    return names.map((each) => ({ series: series.name, name: each, type: base ?? type, unit }));
  });
}

/** Lets a long name wrap between its parts. */
const breakable = (name) =>
  name.split(/(?<=[^_./][_./])|(?<=[a-z])(?=[A-Z])/).map((part) => [part, h("wbr")]);

export class Picker {
  #choices = [];
  #colors = new Map();

  constructor(toggle) {
    this.toggle = toggle;
    const onkeydown = (event) => event.key === "Enter" && this.list.querySelector("input")?.click();
    const attributes = {
      type: "search",
      placeholder: "Search variables",
      "aria-label": "Search variables",
    };
    this.search = h("input", { ...attributes, oninput: () => this.#draw(), onkeydown });
    this.list = h("div.choices.scroll");
    this.count = h("span.muted");
    const open = matchMedia("(min-width: 721px)").matches;
    this.element = h(
      "details.panel.picker",
      { open },
      h("summary", "Variables ", this.count),
      h("div.body", this.search, this.list),
    );
  }

  /** `colors` has the colour of each chosen variable, by key. */
  show(choices, colors) {
    [this.#choices, this.#colors] = [choices, colors];
    this.count.textContent = `${colors.size} of ${formatCount(choices.length)}`;
    this.#draw();
  }

  #draw() {
    const words = this.search.value
      .toLowerCase()
      .split(/[\s*]+/)
      .filter(Boolean);
    const matches = ({ series, name }) =>
      words.every((word) => `${series} ${name}`.toLowerCase().includes(word));
    const groups = new Map();
    for (const choice of this.#choices.filter(matches)) {
      if (!groups.has(choice.series)) groups.set(choice.series, []);
      groups.get(choice.series).push(choice);
    }
    const most = Math.max(Math.floor(MOST_SHOWN / groups.size), 20);
    const rows = [...groups].map(([series, choices]) => [
      h("h3", series),
      choices.slice(0, most).map((choice) => this.#row(choice)),
      choices.length > most &&
        h("p.muted", `${formatCount(choices.length - most)} more; search to find them`),
    ]);
    const focused = this.list.querySelector(":focus")?.parentNode.dataset.key;
    this.list.replaceChildren(
      ...(rows.length ? rows.flat(2).filter(Boolean) : [h("p.muted", "No variable matches.")]),
    );
    if (focused)
      this.list
        .querySelector(`[data-key="${CSS.escape(focused)}"] input`)
        ?.focus({ preventScroll: true });
  }

  #row(choice) {
    const color = this.#colors.get(keyOf(choice));
    const style = { accentColor: color ? `var(${color})` : "" };
    const box = h("input", {
      type: "checkbox",
      checked: Boolean(color),
      style,
      onchange: () => this.toggle(choice),
    });
    const attributes = { "data-key": keyOf(choice), title: `${choice.name} (${choice.type})` };
    return h(
      "label",
      attributes,
      box,
      h("span", breakable(choice.name)),
      h("small.muted", choice.unit ?? choice.type),
    );
  }
}
