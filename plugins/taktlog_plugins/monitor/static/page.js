// Scores over time against the threshold, the abnormal frames, and the frame that is chosen.

import { Chart } from "../../static/chart.js";
import { empty, formatCount, formatNumber, formatTime, h, panel, table, tile, toBigInt, update } from "../../static/kit.js";
import { FrameView } from "./frame.js";

const RANGES = [100, 1000, 10_000, 100_000, 1_000_000];
const ADVICE = "Add the service “monitor” to the deployment, with a model from “taktlog train” or with “learn”.";

export default async function mount(root, view) {
  await view.style("page.css");
  let verdicts = null;
  view.every(1000, async () => {
    if (!verdicts) {
      const { series } = await view.get("monitor/monitors");
      if (!series.length) return update(root, panel("Verdicts", empty("No verdicts yet", ADVICE)));
      verdicts = new Verdicts(view, series);
      root.replaceChildren(...verdicts.elements);
    }
    await verdicts.refresh();
  });
}

function choice(label, options, value, onchange) {
  const items = options.map(([key, text]) => h("option", { value: key }, text));
  return h("select", { "aria-label": label, value, onchange: (event) => onchange(event.target.value) }, items);
}

class Verdicts {
  #data = null;
  #asked = 0;

  constructor(view, names) {
    this.view = view;
    this.series = names.find((name) => name === view.params.get("series")) ?? names[0];
    this.chart = new Chart({ label: "Score", onclick: (x) => this.#pick(x), onzoom: (from, to) => this.#zoom(from, to) });
    this.frame = new FrameView(view);
    this.tiles = h("div.tiles");
    this.list = h("div.abnormal");
    this.whole = h("button", { onclick: () => this.#set({ from: null, to: null }), hidden: true }, "Zoom out");
    const ranges = RANGES.map((count) => [count, `last ${formatCount(count)} frames`]);
    const tools = [
      this.whole,
      names.length > 1 && choice("Series", names.map((name) => [name, name]), this.series, (series) => {
        this.series = series;
        this.#set({ series, verdict: null, from: null, to: null });
      }),
      choice("Range", ranges, this.#last, (last) => this.#set({ last, from: null, to: null })),
    ];
    const hint = h("p.muted", "Click a frame to see why it scored so; drag to zoom.");
    this.elements = [
      this.tiles,
      panel("Score", h("div.pad", this.chart.element, hint), ...tools),
      h("div.details", panel("Abnormal frames", this.list), this.frame.element),
    ];
  }

  get #last() {
    return RANGES.find((count) => String(count) === this.view.params.get("last")) ?? 1000;
  }

  #set(params) {
    this.view.setParams(params);
    this.refresh().catch(this.view.fail);
  }

  #zoom(from, to) {
    const origin = toBigInt(this.#data.origin_ns);
    this.#set({ from: String(origin + toBigInt(from)), to: String(origin + toBigInt(to)) });
  }

  /** Where frames crowd, a click means the highest score within a few pixels. */
  #pick(x) {
    const { index, offset_ns, score } = this.#data.points;
    const away = offset_ns.map((offset) => Math.abs(this.chart.pixelOf(Number(offset)) - this.chart.pixelOf(x)));
    const reach = Math.max(Math.min(...away), 4);
    const near = [...index.keys()].filter((at) => away[at] <= reach).sort((a, b) => score[b] - score[a]);
    if (near.length) this.#set({ verdict: index[near[0]] });
  }

  async refresh() {
    const { view, series } = this;
    const asked = ++this.#asked;
    const zoom = view.params.has("from") ? { from: view.params.get("from"), to: view.params.get("to") ?? "" } : {};
    const data = await view.get("monitor/verdicts", { series, last: this.#last, ...zoom });
    if (asked !== this.#asked) return;
    this.#data = data;
    this.whole.hidden = !zoom.from;
    const wanted = view.params.get("verdict") ?? "";
    const chosen = /^\d{1,15}$/.test(wanted) ? Number(wanted) : (data.latest_abnormal[0] ?? data.latest)?.index;
    this.#drawTiles(data);
    this.#drawScores(data, chosen);
    this.#drawList(data, chosen);
    await this.frame.show(series, chosen);
  }

  #drawTiles({ frames, judged, abnormal, latest }) {
    const [word, tone] = latest?.score == null ? [latest ? "learning" : "–", ""] : latest.abnormal ? ["abnormal", "bad"] : ["normal", "ok"];
    update(
      this.tiles,
      tile("Latest verdict", word, latest && `frame ${latest.frame}`, tone),
      tile("Score", formatNumber(latest?.score, 3), `threshold ${formatNumber(latest?.threshold, 3)}`),
      tile("Frames", formatCount(frames), frames > judged ? `${formatCount(frames - judged)} used for learning` : "all judged"),
      tile("Abnormal", formatCount(abnormal), judged ? `${formatNumber((100 * abnormal) / judged, 2)} % of those judged` : "–", abnormal ? "bad" : ""),
    );
  }

  #drawScores({ origin_ns, points }, chosen) {
    const x = points.offset_ns.map(Number);
    const scores = (bad) => points.score.map((score, at) => (points.abnormal[at] === bad ? score : null));
    const marked = points.index.indexOf(chosen);
    const learning = x.map((from, at) => points.score[at] == null && { x: from, to: x[at + 1], color: "--line" });
    this.chart.draw({
      origin: origin_ns,
      log: true,
      traces: [
        { name: "normal", x, y: scores(false), color: "--c1", points: true, line: false },
        { name: "abnormal", x, y: scores(true), color: "--bad", points: true, line: false, radius: 3.5 },
        { name: "threshold", x, y: points.threshold, color: "--warn", dash: true },
      ],
      marks: [...learning, marked >= 0 && { x: x[marked] }].filter(Boolean),
    });
  }

  #drawList({ latest_abnormal: listed }, chosen) {
    const rows = listed.map(({ index, frame, time_ns, score, blame_1 }) => ({
      cells: [h("span", { "data-key": index }, String(frame)), formatTime(time_ns, 0), formatNumber(score, 3), blame_1],
      onclick: (event) => this.#set({ verdict: event.currentTarget.querySelector("[data-key]").dataset.key }),
      selected: index === chosen,
    }));
    update(this.list, rows.length ? table(["Frame", "Ended (UTC)", "#Score", "Most to blame"], rows) : empty("None in this range"));
  }
}
