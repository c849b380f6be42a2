// A chart of lines, points and bands, with a legend that reads the values under the pointer.

import { extent, logTicks, nearest, numberTicks, padded, timeTicks } from "./axes.js";
import { formatNumber, formatTime, h, toBigInt } from "./kit.js";
import { Surface, track } from "./surface.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [62, 14, 6, 24];
const cssColor = (color) => (color.startsWith("--") ? `var(${color})` : color);

export class Chart {
  #content = { traces: [], levels: [], marks: [] };
  #xRange = [0, 1];
  #pointer = null;

  constructor({ height = 220, label = "Chart", onclick, onzoom } = {}) {
    this.surface = new Surface((surface) => this.#paint(surface), label);
    this.surface.element.style.height = `${height}px`;
    this.legend = h("div.legend");
    this.element = h("div.chart", this.legend, this.surface.element);
    track(this.surface.element, {
      hover: (pixel) => this.#readOut((this.#pointer = pixel)),
      click: onclick && ((pixel) => onclick(this.#valueAt(pixel))),
      select: onzoom && ((from, to) => onzoom(this.#valueAt(from), this.#valueAt(to))),
    });
  }

  draw({ traces = [], levels = [], marks = [], ...axes }) {
    traces = traces.map((trace, at) => ({ color: `--c${(at % 8) + 1}`, ...trace }));
    this.#content = { traces, levels, marks, ...axes };
    const range = axes.xRange ?? extent(traces.map((trace) => trace.x)) ?? [0, 1];
    this.#xRange = axes.xRange && range[1] > range[0] ? range : padded(range, 0.01);
    this.surface.repaint();
    this.#readOut(this.#pointer);
  }

  /** How far from the chart's left edge `x` is drawn. */
  pixelOf(x) {
    const [low, high] = this.#xRange;
    return LEFT + ((x - low) / (high - low)) * (this.surface.width - LEFT - RIGHT);
  }

  #valueAt(pixel) {
    const [low, high] = this.#xRange;
    return low + ((pixel - LEFT) / (this.surface.width - LEFT - RIGHT)) * (high - low);
  }

  #readOut(pixel) {
    const { traces, origin, xLabel = "" } = this.#content;
    const x = pixel == null ? null : this.#valueAt(pixel);
    const entries = traces
      .filter((trace) => trace.name)
      .map((trace) => {
        const at = x == null ? -1 : nearest(trace.x, x);
        const near = at >= 0 && Math.abs(this.pixelOf(trace.x[at]) - pixel) < 24;
        const values = near && (trace.y ? [trace.y[at]] : [trace.low[at], trace.high[at]]);
        const text = values && h("b", values.map((value) => formatNumber(value, 4)).join(" … "));
        return h(
          "span",
          h("i", { style: { background: cssColor(trace.color) } }),
          trace.name,
          text,
        );
      });
    let place = origin == null ? xLabel : "UTC";
    if (x != null)
      place = `${origin == null ? formatNumber(x, 4) : formatTime(toBigInt(origin) + toBigInt(x))} ${place}`;
    this.legend.replaceChildren(...entries, h("span.spacer"), h("span", place));
  }

  #yAxis(height) {
    const { traces, levels, log, yRange } = this.#content;
    const [forth, back] = log ? [Math.log10, (value) => 10 ** value] : [Number, Number];
    const lists = [
      ...traces.flatMap((trace) => [trace.y, trace.low, trace.high]),
      levels.map((level) => level.y),
    ];
    const [low, high] = yRange?.map(forth) ?? padded((extent(lists, log) ?? [1, 1]).map(forth));
    const pixel = (value) => {
      const share = (forth(log ? Math.max(value, 0) : value) - low) / (high - low || 1);
      return TOP + (1 - Math.min(Math.max(share, log ? 0 : -10), 10)) * height;
    };
    return {
      pixel,
      ticks: (log ? logTicks : numberTicks)(back(low), back(high), Math.max(3, height / 32)),
    };
  }

  #paint(surface) {
    const { traces, levels, marks, origin } = this.#content;
    const [width, height] = [surface.width - LEFT - RIGHT, surface.height - TOP - BOTTOM];
    const y = this.#yAxis(height);
    for (const { at, label } of y.ticks) {
      surface.box(LEFT, Math.round(y.pixel(at)), width, 1, "--grid");
      surface.text(label, LEFT - 8, y.pixel(at), "right", "--muted", LEFT - 10);
    }
    const xTicks =
      origin == null
        ? numberTicks(...this.#xRange, Math.max(2, width / 70))
        : timeTicks(toBigInt(origin), ...this.#xRange, width);
    for (const { at, label } of xTicks) {
      surface.box(Math.round(this.pixelOf(at)), TOP, 1, height + 4, "--grid");
      surface.label(label, this.pixelOf(at), TOP + height + 13);
    }
    surface.box(LEFT, TOP + height, width, 1, "--line");
    surface.within(LEFT, 0, width, TOP + height + 4, () => {
      for (const { x, to = x, color = "--accent" } of marks) {
        const span = this.pixelOf(to) - this.pixelOf(x);
        surface.box(
          this.pixelOf(x) - 0.5,
          TOP,
          Math.max(span, 1.5),
          height,
          color,
          span > 3 ? 0.16 : 0.7,
        );
      }
      for (const trace of traces) this.#paintTrace(surface, trace, y.pixel);
      for (const { y: value, name, color = "--bad" } of levels.filter((level) => level.y != null)) {
        const at = y.pixel(value);
        surface.curve(
          [
            [LEFT, at],
            [LEFT + width, at],
          ],
          { color, width: 1, dash: true },
        );
        if (name) surface.text(name, LEFT + 6, at < TOP + 16 ? at + 9 : at - 8, "left", color);
      }
    });
  }

  #paintTrace(surface, trace, pixelOfY) {
    const points = (values) =>
      Array.from(values, (value, at) => {
        return value == null || Number.isNaN(value)
          ? null
          : [this.pixelOf(trace.x[at]), pixelOfY(value)];
      });
    if (trace.y)
      return surface.curve(points(trace.y), {
        ...trace,
        dots: trace.points ? (trace.radius ?? 2.5) : 0,
      });
    const [lows, highs, { context }] = [points(trace.low), points(trace.high), surface];
    context.beginPath();
    for (let at = 1; at < lows.length; at++) {
      const corners = [lows[at - 1], lows[at], highs[at], highs[at - 1]];
      if (corners.every(Boolean))
        corners.forEach((corner, n) => context[n ? "lineTo" : "moveTo"](...corner));
    }
    Object.assign(context, {
      fillStyle: surface.color(trace.color),
      globalAlpha: trace.alpha ?? 0.22,
    });
    context.fill();
    context.globalAlpha = 1;
  }
}
