// Each predictor's latest prediction, or a chosen warning, beside what really happened.

import { Chart } from "../../static/chart.js";
import { badge, formatDuration, formatNumber, formatTime, h, panel, table, update } from "../../static/kit.js";

export default async function mount(root, view) {
  const shown = new Map();
  view.every(1000, async () => {
    for (const found of (await view.get("predict/predictions")).predictors) {
      if (!shown.has(found.series)) {
        shown.set(found.series, new Predictor(view, found.series));
        root.append(shown.get(found.series).element);
      }
      await shown.get(found.series).refresh(found);
    }
  });
}

class Predictor {
  #charts = new Map();
  #chosen = null;

  constructor(view, series) {
    Object.assign(this, { view, series });
    this.state = h("span");
    this.summary = h("div.muted");
    this.plots = h("div.columns");
    this.warnings = h("div");
    this.latest = h("button", { onclick: () => this.#choose(null), hidden: true }, "Show the latest");
    const body = h("div", h("div.pad", this.summary, this.plots), this.warnings);
    this.element = panel(`Prediction: ${series}`, body, this.latest, this.state);
  }

  #choose(index) {
    this.#chosen = index;
    this.refresh(this.found).catch(this.view.fail);
  }

  async refresh(found) {
    this.found = found;
    const chosen = this.#chosen;
    const answer = await this.view.get("predict/prediction", { series: this.series, index: chosen ?? found.index });
    if (chosen !== this.#chosen) return;
    this.latest.hidden = chosen == null;
    const rows = found.warnings.map(({ index, time_ns, note }) => ({
      cells: [h("span", { "data-key": index }, formatTime(time_ns)), note],
      onclick: (event) => this.#choose(Number(event.currentTarget.querySelector("[data-key]").dataset.key)),
      selected: index === chosen,
    }));
    update(this.warnings, rows.length > 0 && table(["Warned at (UTC)", "Warning"], rows));
    if (answer.prediction) this.#draw(answer);
  }

  #draw({ prediction, path_ms, signals }) {
    const { time_ns, warning, matches, agreeing, correlation, note, window_ns, horizon_ns } = prediction;
    update(this.state, !matches ? badge("no prediction", "warn") : warning ? badge("warning", "bad") : badge("no warning", "ok"));
    const basis = `${agreeing} of ${matches} matches agree, best correlation ${formatNumber(correlation, 3)}`;
    const parts = [`${formatDuration(horizon_ns)} ahead of ${formatTime(time_ns)} UTC`, matches && basis, note];
    this.summary.textContent = parts.filter(Boolean).join(" · ");
    for (const { name, unit, ms, values, path, min_limit, max_limit } of signals) {
      if (!this.#charts.has(name)) {
        this.#charts.set(name, new Chart({ height: 180, label: `Prediction of ${name}` }));
        this.plots.append(this.#charts.get(name).element);
      }
      this.#charts.get(name).draw({
        xLabel: "ms",
        xRange: [-window_ns / 1e6, horizon_ns / 1e6],
        traces: [
          { name: unit ? `${name} (${unit})` : name, x: ms, y: values, color: "--c1" },
          path && { name: "predicted", x: path_ms, y: path, color: "--c2", width: 2.5 },
        ].filter(Boolean),
        levels: [{ y: min_limit, name: "lower limit" }, { y: max_limit, name: "upper limit" }],
        marks: [{ x: 0, to: horizon_ns / 1e6, color: "--muted" }],
      });
    }
  }
}
