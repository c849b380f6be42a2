// The lanes over one time axis, with the cursor and the gestures that move the range.

import { timeTicks } from "../../static/axes.js";
import { formatCount, formatDuration, formatTime, h } from "../../static/kit.js";
import { Surface, track } from "../../static/surface.js";
import { LEFT, RIGHT } from "./lane.js";

const HINT = "Drag or scroll to zoom, Shift-drag to pan, double-click to zoom out";

export class Stack {
  lanes = [];
  ticks = [];
  range = null;
  width = 1;
  #pointer = null;

  /** `move(range, remember)` asks for another range. `mark` is a time to point out. */
  constructor(move, mark) {
    this.mark = mark;
    this.axis = new Surface((surface) => this.#paintAxis(surface), "Time axis");
    this.list = h("div.lanes");
    const label = "Plots. Arrow keys pan, plus and minus zoom.";
    this.area = h("div.area", {
      tabindex: 0,
      role: "group",
      "aria-label": label,
      style: { left: `${LEFT}px`, right: `${RIGHT}px` },
    });
    this.element = h(
      "div.scroll",
      h("div.stack", this.list, this.area, h("div.axis", this.axis.element)),
    );
    this.cursor = h("output.mono");
    this.resolution = h("span.resolution");
    this.footer = h("footer.muted", this.cursor, this.resolution);
    this.#listen(move);
  }

  #listen(move) {
    const share = (pixel) => pixel / this.width;
    const pan = (by, remember) => move(this.range.part(by, 1 + by), remember);
    track(this.area, {
      hover: (pixel) => this.#read((this.#pointer = pixel)),
      select: (first, last) => move(this.range.part(share(first), share(last)), true),
      pan: (pixels) => pan(share(pixels), false),
    });
    this.area.addEventListener("dblclick", (event) =>
      move(this.range.zoomed(4, share(event.offsetX)), true),
    );
    const wheel = (event) => {
      event.preventDefault();
      const [x, y] = [event.deltaX, event.deltaY].map((delta) =>
        event.deltaMode ? delta * 30 : delta,
      );
      if (event.shiftKey || Math.abs(x) > Math.abs(y)) pan(share(x || y), false);
      else
        move(
          this.range.zoomed(2 ** Math.min(Math.max(y / 240, -1), 1), share(event.offsetX)),
          false,
        );
    };
    this.area.addEventListener("wheel", wheel, { passive: false });
    this.area.addEventListener("keydown", (event) => {
      const [by, factor] = [
        { ArrowLeft: -0.25, ArrowRight: 0.25 }[event.key],
        { "+": 0.5, "=": 0.5, "-": 2 }[event.key],
      ];
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      if (by) pan(by, false);
      if (factor) move(this.range.zoomed(factor), false);
    });
  }

  setLanes(lanes) {
    this.lanes = lanes;
    for (const lane of lanes) lane.origin.hidden = lane.feed === lanes[0].feed;
    this.list.replaceChildren(...lanes.map((lane) => lane.element));
  }

  draw(range) {
    this.range = range;
    this.width = Math.max(this.area.clientWidth, 1);
    const ticks = timeTicks(range.from, 0, Number(range.span), this.width);
    this.ticks = ticks.map(({ at, label }) => ({
      x: LEFT + (at / Number(range.span)) * this.width,
      label,
    }));
    for (const { surface } of [...this.lanes, { surface: this.axis }]) surface.repaint();
    this.#read(this.#pointer);
    const loaded = this.lanes.map((lane) => lane.feed.data).filter(Boolean);
    const step = loaded.find((data) => data.step)?.step;
    const detail = step ? `minimum and maximum for each ${formatDuration(step)}` : "every record";
    const none = !range.live && loaded.every((data) => !data.records);
    this.resolution.textContent = loaded.length
      ? `${formatDuration(range.span)} · ${none ? "no records here" : detail}`
      : this.lanes.length
        ? "loading…"
        : "";
  }

  #read(pixel) {
    const time = pixel == null ? null : this.range?.at(pixel / this.width);
    const [record] = this.lanes.map((lane) => lane.read(time));
    const keys =
      record &&
      `${formatTime(record.time, 9)} · index ${formatCount(record.index)} · cycle ${formatCount(record.cycle)}`;
    this.cursor.textContent = keys ?? (time == null ? HINT : this.range.format(time));
    this.cursor.classList.toggle("hint", time == null);
  }

  #paintAxis(surface) {
    surface.text("UTC", 12, 14);
    for (const { x, label } of this.ticks) {
      surface.box(Math.round(x), 0, 1, 4, "--muted");
      if (x - surface.context.measureText(label).width / 2 > 40) surface.label(label, x, 14);
    }
  }
}
