// Signals: stacked plots of chosen variables. The URL holds the choice and the range.

import { empty, formatCount, h } from "../../static/kit.js";
import { Feed } from "./feed.js";
import { Lane } from "./lane.js";
import { choicesOf, keyOf, Picker } from "./picker.js";
import { parseDuration, parseTime, Range } from "./range.js";
import { Stack } from "./stack.js";
import { Toolbar } from "./toolbar.js";

const [MOST_LANES, FIRST_LANES] = [32, 8];
const [LIVE_MS, LISTING_MS, URL_MS] = [200, 10_000, 300];
const LIVE_SPAN = 10n ** 10n;

export default async function mount(root, view) {
  await view.style("page.css");
  let page = null;
  let due = 0;
  await view.every(1000, async () => {
    if (page && performance.now() < due) return;
    const series = (await view.get("series")).series.sort(
      (a, b) => a.volatile - b.volatile || b.records - a.records || a.bytes - b.bytes,
    );
    due = performance.now() + LISTING_MS;
    if (page) page.setSeries(series);
    else if (series.some((each) => each.variables.length)) page = new Signals(root, view, series);
    else
      root.replaceChildren(
        h("div.panel", empty("Nothing is recorded yet", "The plots appear with the first record.")),
      );
  });
}

/** Each `variable` of a URL belongs to the `series` before it. */
function chosenIn(params, series) {
  let current = (
    series.find((each) => each.name === params.get("series")) ??
    series.find((each) => each.variables.length)
  ).name;
  if (!params.has("variable"))
    return choicesOf(series.find((each) => each.name === current)).slice(0, FIRST_LANES);
  const chosen = new Map();
  for (const [key, name] of params) {
    if (key === "series") current = name;
    if (key === "variable" && name)
      chosen.set(keyOf({ series: current, name }), { series: current, name });
  }
  return [...chosen.values()].slice(0, MOST_LANES);
}

class Signals {
  feeds = [];
  colors = new Map();
  #loading = null;
  #stale = false;
  #urlTimer = null;

  constructor(root, view, series) {
    const { params } = view;
    const move = (range, remember) => this.move(range, remember);
    const guarded =
      (action) =>
      (...given) =>
        action.apply(this, given).catch((error) => view.fail(error));
    this.view = view;
    this.picker = new Picker((choice) => this.toggle(choice));
    this.toolbar = new Toolbar({
      move,
      showAll: guarded(this.showAll),
      download: guarded(this.download),
    });
    this.stack = new Stack(move, parseTime(params.get("mark")));
    this.notice = h("div.notice.warn", { hidden: true });
    this.plots = h(
      "div.panel.plots",
      this.toolbar.element,
      this.notice,
      this.stack.element,
      this.stack.footer,
    );
    root.replaceChildren(this.picker.element, this.plots);
    this.setSeries(series);
    const wanted = chosenIn(params, series).flatMap((choice) => this.#resolve(choice));
    this.chosen = wanted.filter((choice) => !choice.missing).slice(0, MOST_LANES);
    this.missing = wanted.filter((choice) => choice.missing).map((choice) => choice.name);
    this.range = this.#firstRange(params);
    this.#rebuild();
    new ResizeObserver(() => view.signal.aborted || this.move(this.range)).observe(
      this.stack.axis.element,
    );
    view.every(LIVE_MS, () => (this.range.live || this.#stale) && this.#load());
  }

  /** A URL can name a whole array, or a variable that is not there. */
  #resolve({ series, name }) {
    const own = this.choices.filter((choice) => choice.series === series);
    const exact = own.filter((choice) => choice.name === name);
    const found = exact.length
      ? exact
      : own.filter((choice) => choice.name.replace(/\[\d+\]$/, "") === name);
    return found.length ? found.slice(0, FIRST_LANES) : [{ name, missing: true }];
  }

  setSeries(series) {
    const before = JSON.stringify(this.choices);
    this.series = series;
    this.choices = series.flatMap(choicesOf);
    if (JSON.stringify(this.choices) !== before) this.picker.show(this.choices, this.colors);
    if (this.range) this.#draw();
  }

  get #shownSeries() {
    const shown = this.series.filter(({ name }) =>
      this.chosen.some((choice) => choice.series === name),
    );
    return shown.length ? shown : this.series;
  }

  #firstRange(params) {
    const [from, to, last] = [
      parseTime(params.get("from")),
      parseTime(params.get("to")),
      parseDuration(params.get("last")),
    ];
    const all = this.#wholeRange();
    if (from != null || to != null) return new Range(from ?? all.from, to ?? all.to);
    if (!last && !this.#shownSeries.some((series) => series.live)) return all;
    return new Range(all.to - (last || LIVE_SPAN), all.to, true);
  }

  #wholeRange() {
    const stored = this.#shownSeries.flatMap((series) => [series.start_ns, series.end_ns]);
    const times = [...stored, ...this.feeds.map((feed) => feed.newest?.time)]
      .filter((time) => time != null)
      .map(BigInt);
    times.sort((a, b) => (a < b ? -1 : 1));
    const [first = 0n, last = first] = [times[0], times.at(-1)];
    const air = (last - first) / 200n + 500n;
    // Imports with relative times start at the epoch, and a start in 1969 would only confuse.
    return new Range(first >= 0n && first < air ? 0n : first - air, last + air);
  }

  async showAll() {
    const { series } = await this.view.get("series");
    this.setSeries(this.series.map((old) => series.find(({ name }) => name === old.name) ?? old));
    this.move(this.#wholeRange(), true);
  }

  toggle(choice) {
    const others = this.chosen.filter((each) => keyOf(each) !== keyOf(choice));
    const full = others.length === MOST_LANES;
    this.view.fail(
      full
        ? new Error(`At most ${MOST_LANES} variables are plotted at once; remove one first.`)
        : null,
    );
    this.chosen = full || others.length < this.chosen.length ? others : [...others, choice];
    this.missing = [];
    this.#rebuild();
    this.move(this.range, true);
  }

  #rebuild() {
    const old = this.feeds;
    this.feeds = [...new Set(this.chosen.map((choice) => choice.series))].map((series) => {
      const names = this.chosen
        .filter((choice) => choice.series === series)
        .map((choice) => choice.name);
      // The old picture stays until the new one is there.
      return Object.assign(new Feed(this.view, series, names), {
        data: old.find((feed) => feed.series === series)?.data,
      });
    });
    const keys = this.chosen.map(keyOf);
    this.colors = new Map([...this.colors].filter(([key]) => keys.includes(key)));
    for (const key of keys.filter((each) => !this.colors.has(each)))
      this.colors.set(key, leastUsedColor([...this.colors.values()]));
    this.stack.setLanes(
      this.chosen.map((choice) => {
        const feed = this.feeds.find(({ series }) => series === choice.series);
        return new Lane(this.stack, feed, choice.name, this.colors.get(keyOf(choice)), () =>
          this.toggle(choice),
        );
      }),
    );
    if (!keys.length)
      this.stack.list.append(empty("No variable is chosen", "Tick one in the list of variables."));
    this.picker.show(this.choices, this.colors);
    this.#draw();
  }

  /** `remember` is true for a step that Back should undo, false within a gesture, and left out for a redraw. */
  move(range, remember) {
    this.range = range;
    if (remember !== undefined) clearTimeout(this.#urlTimer);
    if (remember) this.#writeUrl(true);
    else if (remember === false) this.#urlTimer = setTimeout(() => this.#writeUrl(false), URL_MS);
    this.#draw();
    // A failure is shown by the live timer, which tries again.
    this.#load().catch(() => {});
  }

  #writeUrl(remember) {
    const variables = this.chosen.flatMap(({ series, name }, at) => {
      return [
        ["series", series === this.chosen[at - 1]?.series ? null : series],
        ["variable", name],
      ];
    });
    const pairs = [
      ...(variables.length ? variables : [["variable", ""]]),
      ...this.range.params,
      ["mark", this.stack.mark],
    ];
    this.view.replaceParams(pairs, remember);
  }

  /** One request at a time; what changes meanwhile is loaded after it. */
  #load() {
    this.#stale = true;
    this.plots.setAttribute("aria-busy", !this.range.live);
    return (this.#loading ??= this.#loadUntilCurrent().finally(() => (this.#loading = null)));
  }

  async #loadUntilCurrent() {
    for (let done = false; !done;) {
      const {
        feeds,
        stack: { width },
      } = this;
      if (this.range.live) await this.#follow(feeds);
      const { range } = this;
      await Promise.all(feeds.map((feed) => feed.load(range, width)));
      done = feeds === this.feeds && range === this.range && width === this.stack.width;
      this.#draw();
    }
    this.#stale = false;
    this.plots.setAttribute("aria-busy", false);
  }

  async #follow(feeds) {
    await Promise.all(feeds.map((feed) => feed.loadNewest()));
    const newest = feeds.map((feed) => feed.newest).filter(Boolean);
    const leading = newest.some(({ live }) => live) ? newest.filter(({ live }) => live) : newest;
    const end = leading.map(({ time }) => time).sort((a, b) => (a < b ? 1 : -1))[0];
    if (end != null && this.range.live) this.range = this.range.endingAt(end);
  }

  #draw() {
    this.stack.draw(this.range);
    this.toolbar.show(
      this.range,
      this.#shownSeries.some((series) => series.live),
    );
    const damaged = this.feeds.reduce((sum, feed) => sum + (feed.data?.damaged_records ?? 0), 0);
    this.notice.textContent = [
      this.missing.length &&
        `This store has no variable ${this.missing.map((name) => `"${name}"`).join(", ")}.`,
      damaged &&
        `${formatCount(damaged)} records here are damaged and left out; run taktlog verify.`,
    ]
      .filter(Boolean)
      .join(" ");
    this.notice.hidden = !this.notice.textContent;
  }

  async download(format) {
    const { from, to } = this.range;
    this.view.fail(null);
    for (const { series, names } of this.feeds) {
      const parameters = { series, variable: names, from, to, format };
      await this.view.get("export", { ...parameters, dry_run: 1 });
      h("a", { href: this.view.url("export", parameters), download: "" }).click();
    }
  }
}

function leastUsedColor(used) {
  const uses = (color) => used.filter((each) => each === color).length;
  return Array.from({ length: 8 }, (_, at) => `--c${at + 1}`).sort((a, b) => uses(a) - uses(b))[0];
}
