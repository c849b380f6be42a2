// One variable's plot in the stack.

import { extent, nearest, numberTicks, padded } from "../../static/axes.js";
import { formatNumber, h } from "../../static/kit.js";
import { Surface } from "../../static/surface.js";

export const [LEFT, RIGHT] = [72, 12];
const [TOP, BOTTOM] = [24, 6];
const REACH = 40; // pixels from the cursor within which a record is read
const bounded = (pixel) => Math.min(Math.max(pixel, -1e6), 1e6);
// Two or three lone pixels tell nothing of what is usual.
const lowerMedian = (list) =>
  list.length < 8 ? 1 : list.sort((a, b) => a - b)[(list.length - 1) >> 1];

export class Lane {
  #start = 0;
  #scale = 0;

  /** `stack` gives the range, the time ticks and the mark that all lanes share. */
  constructor(stack, feed, name, color, remove) {
    Object.assign(this, { stack, feed, name, color });
    this.surface = new Surface((surface) => this.#paint(surface), `Plot of ${name}`);
    this.unit = h("span.muted");
    this.origin = h("span.muted.origin", `in ${feed.series}`);
    this.reading = h("output.mono");
    const close = h(
      "button.remove",
      { onclick: remove, "aria-label": `Remove ${name}`, title: "Remove" },
      "×",
    );
    const header = h(
      "header",
      h("i"),
      h("b", { title: `${feed.series}: ${name}` }, name),
      this.unit,
      this.origin,
      h("span.spacer"),
      this.reading,
      close,
    );
    this.element = h(
      "div.lane",
      { style: { "--trace": `var(${color})` }, "data-variable": name },
      this.surface.element,
      header,
    );
  }

  get #trace() {
    return this.feed.data?.variables.find((variable) => variable.name === this.name);
  }

  /** The canvas position of a time, given as nanoseconds after the data's start. */
  #x(offset) {
    return bounded(this.#start + offset * this.#scale);
  }

  /** Show the value at `time`, or the newest. Returns the keys of the record read, if it was one. */
  read(time) {
    const [{ data, newestValues }, trace] = [this.feed, this.#trace];
    const show = (...values) => {
      const digits = data?.kind === "records" && time != null ? 15 : 7;
      const texts = values.map((value) =>
        formatNumber(trace?.type === "BOOL" ? Boolean(value) : value, digits),
      );
      this.reading.textContent = values[0] === null ? "no value" : [...new Set(texts)].join(" … ");
      this.reading.classList.toggle("muted", values[0] === null);
    };
    if (time == null || !trace)
      return this.stack.range.live && newestValues ? show(newestValues[this.name]) : show();
    const offset = Number(time - data.from);
    if (data.kind === "envelope") {
      const lists = trace.min ? [trace.min, trace.max] : [trace.values ?? []];
      return show(...lists.map((list) => list[Math.floor(offset / data.step)] ?? null));
    }
    const at = nearest(data.offsets, offset);
    const before = data.offsets[at] > offset ? at : at + 1;
    const inGap = data.breaks[before] !== false || before === 0;
    if (at < 0 || (inGap && Math.abs(this.#x(data.offsets[at]) - this.#x(offset)) > REACH))
      return show(null);
    show(trace.values[at]);
    return {
      time: data.from + BigInt(data.offset_ns[at]),
      index: data.index[at],
      cycle: data.cycle[at],
    };
  }

  #paint(surface) {
    const { width, ticks, range, mark } = this.stack;
    const trace = this.#trace;
    for (const { x } of ticks) surface.box(Math.round(x), 0, 1, surface.height, "--grid");
    if (!trace) return;
    this.#start = LEFT + range.shareOf(this.feed.data.from) * width;
    this.#scale = width / Number(range.span);
    if (this.unit.textContent !== trace.unit) this.unit.textContent = trace.unit;
    const y = trace.type === "STRING" ? null : this.#paintScale(surface, trace);
    surface.within(LEFT, 0, width, surface.height, () => {
      if (mark != null)
        surface.box(LEFT + range.shareOf(mark) * width - 0.5, 0, 1.5, surface.height, "--warn");
      if (!y) this.#paintTexts(surface, trace);
      else if (trace.min) this.#paintEnvelope(surface, trace, y);
      else this.#paintRecords(surface, trace, y);
      const { dropped, step, lost, offsets } = this.feed.data;
      const drops = dropped?.map((pixel) => pixel * step) ?? offsets.filter((_, at) => lost[at]);
      for (const offset of drops)
        surface.box(this.#x(offset) - 1, surface.height - 4, 2, 4, "--bad");
    });
  }

  #paintScale(surface, trace) {
    const height = surface.height - TOP - BOTTOM;
    const { offsets, from_ns, to_ns } = this.feed.data;
    const inside = trace.values?.filter(
      (_, at) => offsets[at] >= 0 && offsets[at] < Number(BigInt(to_ns) - BigInt(from_ns)),
    );
    const found = trace.type === "BOOL" ? [0, 1] : extent([trace.min, trace.max, inside]);
    if (!found) surface.text("No numbers in this range", LEFT + 8, TOP + height / 2);
    const [low, high] = padded(found ?? [0, 1], 0.05);
    const y = (value) =>
      bounded(TOP + ((high / 2 - Number(value) / 2) / (high / 2 - low / 2)) * height);
    const count = Math.max(2.5, Math.min(height / 22, 8));
    for (const { at, label } of found
      ? numberTicks(low, high, count, !trace.type.endsWith("REAL"))
      : []) {
      surface.box(LEFT, Math.round(y(at)), this.stack.width, 1, "--grid");
      surface.text(label, LEFT - 8, y(at), "right", "--muted", LEFT - 10);
    }
    return y;
  }

  /** Runs of pixels with values. A hole shorter than two records' distance is jitter, not a gap. */
  #runs(values) {
    const { step, interval_ns } = this.feed.data;
    const pixels = values.flatMap((value, pixel) => (value == null ? [] : [pixel]));
    const distances = pixels.map((pixel, at) => pixel - (pixels[at - 1] ?? -Infinity));
    const usual = interval_ns ? interval_ns / step : lowerMedian(distances.slice(1));
    const runs = [];
    pixels.forEach((pixel, at) => {
      if (distances[at] > Math.max(2 * usual, 1)) runs.push([]);
      runs.at(-1).push(pixel);
    });
    return runs;
  }

  /** A bar for each pixel, reaching halfway to its neighbours. Without a graphics card, one long
   *  path costs a browser many times as much. */
  #paintEnvelope(surface, { min, max }, y) {
    const { context } = surface;
    const [ratio, { step }] = [devicePixelRatio, this.feed.data];
    const x = (pixel) => Math.round(this.#x(pixel * step) * ratio) / ratio;
    context.fillStyle = surface.color(this.color);
    for (const run of this.#runs(min)) {
      const [tops, bottoms] = [max, min].map((values) => run.map((pixel) => y(values[pixel])));
      run.forEach((pixel, at) => {
        const [before, after] = [Math.max(at - 1, 0), Math.min(at + 1, run.length - 1)];
        const top = Math.min(tops[at], (tops[at] + Math.min(bottoms[before], bottoms[after])) / 2);
        const bottom = Math.max(
          bottoms[at],
          (bottoms[at] + Math.max(tops[before], tops[after])) / 2,
        );
        const left = x(pixel);
        const width = Math.max(x(run[at + 1] ?? pixel + 1) - left, 1);
        context.fillRect(left, top - 0.7, width, bottom - top + 1.4);
      });
    }
  }

  #paintRecords(surface, { type, values }, y) {
    const { offsets, breaks } = this.feed.data;
    const [line, dots] = [[], []];
    values.forEach((value, at) => {
      const point = value == null || value === "NaN" ? null : [this.#x(offsets[at]), y(value)];
      if (breaks[at]) line.push(null);
      // Counters and states hold their value until the next record.
      if (point && line.at(-1) && !type.endsWith("REAL")) line.push([point[0], line.at(-1)[1]]);
      line.push(point);
      dots.push(point);
    });
    surface.curve(line, { color: this.color, width: 1.4 });
    if (values.length < this.stack.width / 8)
      surface.curve(dots, { color: this.color, line: false, dots: 2.3 });
  }

  #paintTexts(surface, { values }) {
    const { offsets, breaks, step } = this.feed.data;
    const middle = (TOP + surface.height - BOTTOM) / 2;
    if (!values) return surface.text("Zoom in to see text", LEFT + 8, middle);
    const runs = offsets ? [] : this.#runs(values);
    if (offsets)
      values.forEach((_, at) => (!at || breaks[at] ? runs.push([at]) : runs.at(-1).push(at)));
    const x = (at) => this.#x(offsets?.[at] ?? at * step);
    for (const run of runs) {
      const starts = run.filter((at, n) => !n || values[at] !== values[run[n - 1]]);
      starts.forEach((at, n) => {
        if (values[at] == null) return;
        const left = Math.max(x(at), LEFT - 1);
        const length = Math.max(x(starts[n + 1] ?? run.at(-1)) - left, 1);
        surface.box(left, middle - 11, length, 22, this.color, 0.2);
        surface.box(left, middle - 11, 1, 22, this.color);
        if (length > 16)
          surface.within(left, 0, length - 3, surface.height, () =>
            surface.text(values[at], left + 6, middle, "left", "--text"),
          );
      });
    }
  }
}
