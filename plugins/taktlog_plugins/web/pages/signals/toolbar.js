// The controls above the plots.

import { h } from "../../static/kit.js";
import { parseDuration, parseTime, Range } from "./range.js";

const SPANS = ["100 ms", "1 s", "10 s", "1 min", "10 min", "1 h", "1 d"];
const FORMATS = { csv: "CSV", jsonl: "JSONL", parquet: "Parquet" };

export class Toolbar {
  #range = null;

  constructor({ move, showAll, download }) {
    const button = (text, title, next) =>
      h(
        "button",
        { title, "aria-label": title, onclick: () => move(next(this.#range), true) },
        text,
      );
    const toggleLive = () =>
      move(new Range(this.#range.from, this.#range.to, !this.#range.live), true);
    this.live = h(
      "button.ok.live",
      { onclick: toggleLive, title: "Follow the newest records" },
      "Live",
    );
    this.spans = SPANS.map((text) =>
      button(text, `Show ${text}`, (range) => range.lasting(parseDuration(text))),
    );
    this.times = ["From", "To"].map((label) => {
      const onchange = () => this.#typed(move);
      return h("input.mono", {
        "aria-label": `${label} (UTC)`,
        title: `${label} (UTC)`,
        spellcheck: "false",
        onchange,
      });
    });
    const formats = Object.entries(FORMATS).map(([value, text]) => h("option", { value }, text));
    const format = h("select", { "aria-label": "Format of the download" }, formats);
    this.element = h(
      "header.toolbar",
      this.live,
      h(
        "span.group.spans",
        this.spans,
        h("button", { onclick: showAll, title: "Show everything recorded" }, "All"),
      ),
      h(
        "span.group",
        button("‹", "Earlier", (range) => range.part(-0.5, 0.5)),
        button("−", "Zoom out", (range) => range.zoomed(2)),
        button("+", "Zoom in", (range) => range.zoomed(0.5)),
        button("›", "Later", (range) => range.part(0.5, 1.5)),
      ),
      h("span.group.times", this.times),
      h(
        "span.group",
        format,
        h(
          "button",
          { onclick: () => download(format.value), title: "Every record of the visible range" },
          "Download",
        ),
      ),
    );
  }

  #typed(move) {
    const times = this.times.map((input) => parseTime(input.value));
    this.times.forEach((input, at) => input.setAttribute("aria-invalid", times[at] == null));
    if (times.includes(null)) return;
    // A start past the end, or the reverse, keeps the range's length.
    const [from, to] = times;
    const startChanged = this.times[0].value !== this.#range.format(this.#range.from);
    const { span } = this.#range;
    move(
      from < to
        ? new Range(from, to)
        : startChanged
          ? new Range(from, from + span)
          : new Range(to - span, to),
      true,
    );
  }

  show(range, recording) {
    this.#range = range;
    this.live.hidden = !recording && !range.live;
    this.live.setAttribute("aria-pressed", range.live);
    this.spans.forEach((button, at) =>
      button.setAttribute("aria-pressed", range.span === parseDuration(SPANS[at])),
    );
    this.times.forEach((input, at) => {
      if (input === document.activeElement) return;
      input.value = range.format(at ? range.to : range.from);
      input.removeAttribute("aria-invalid");
    });
  }
}
