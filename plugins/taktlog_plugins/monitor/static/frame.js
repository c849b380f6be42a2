// One frame: the features to blame, and its raw signals over those of normal frames.

import { Chart } from "../../static/chart.js";
import { badge, empty, formatDuration, formatNumber, formatTime, h, panel, table, toBigInt } from "../../static/kit.js";

const NO_RAW = "They have expired, were kept only in RAM, or were not sent to this copy, and no capture holds them.";

export class FrameView {
  #shown = null;
  #variable = "";
  element = h("div.frame");

  constructor(view) {
    this.view = view;
  }

  async show(series, index) {
    const key = JSON.stringify([series, index, this.#variable]);
    if (key === this.#shown) return;
    const answer = index == null ? {} : await this.#fetch(key, { series, index, variable: this.#variable });
    if (index != null && key !== this.#shown) return;
    if (!answer.verdict) {
      this.#shown = null;
      return this.element.replaceChildren(panel("Frame", empty("No frame is chosen", "Click one in the chart.")));
    }
    const { verdict } = answer;
    const state = verdict.score == null ? badge("learning") : verdict.abnormal ? badge("abnormal", "bad") : badge("normal", "ok");
    const body = h("div", summary(verdict), blames(verdict), this.#signals(series, answer));
    this.element.replaceChildren(panel(`Frame ${verdict.frame}`, body, state));
  }

  async #fetch(key, query) {
    this.#shown = key;
    try {
      return await this.view.get("monitor/frame", query);
    } catch (error) {
      this.#shown = null;
      throw error;
    }
  }

  #signals(series, { verdict, raw_store, raw_series, variables, signals, phases }) {
    if (!signals.length) return empty("The raw records are not in this store", NO_RAW);
    const names = [...new Set(signals.map((signal) => signal.variable))];
    const href = this.view.signalsLink({ store: raw_store ?? (this.view.store || null), series: raw_series, variables: names, from: verdict.start_ns, to: toBigInt(verdict.time_ns) + 1n });
    const onchange = (event) => {
      this.#variable = event.target.value;
      this.show(series, verdict.index).catch(this.view.fail);
    };
    const options = [h("option", { value: "" }, "Add a variable…"), variables.map((name) => h("option", { value: name }, name))];
    const order = phases.length > 0 && h("span.muted", `${verdict.subframe}: ${phases.slice(0, 12).map((phase) => phase.name).join(" → ")}`);
    return h(
      "div.pad",
      signals.map((signal) => signalChart(signal, phases)),
      h("div.toolbar", h("a", { href }, "Open the raw records in Signals"), h("select", { "aria-label": "Variable", value: this.#variable, onchange }, options), order),
    );
  }
}

function summary({ score, threshold, start_ns, time_ns, note }) {
  const parts = [
    `${formatTime(start_ns)} UTC, for ${formatDuration(toBigInt(time_ns) - toBigInt(start_ns))}`,
    score != null && `score ${formatNumber(score, 3)}, threshold ${formatNumber(threshold, 3)}`,
    note,
  ];
  return h("p.pad.muted", parts.filter(Boolean).join(" · "));
}

function blames(verdict) {
  const rows = [1, 2, 3].filter((place) => verdict[`blame_${place}`]).map((place) => {
    const [value, expected, deviation] = ["value", "expected", "deviation"].map((part) => verdict[`blame_${place}_${part}`]);
    return [verdict[`blame_${place}`], formatNumber(value, 4), formatNumber(expected, 4), `${deviation > 0 ? "+" : ""}${formatNumber(deviation, 3)} σ`];
  });
  return rows.length > 0 && table([verdict.abnormal ? "Most to blame" : "Farthest from normal", "#Value", "#Normal", "#Deviation"], rows);
}

function signalChart({ name, unit, frame, normal }, phases) {
  const chart = new Chart({ height: 170, label: `${name} over normal frames` });
  chart.draw({
    xLabel: "ms",
    traces: [
      ...normal.map(({ ms, values }, at) => ({ name: at ? undefined : "normal frames", x: ms, y: values, color: "--muted", width: 1, alpha: 0.45 })),
      { name: unit ? `${name} (${unit})` : name, x: frame.ms, y: frame.values, color: "--c1", width: 1.75 },
    ],
    marks: phases.slice(1).map((phase) => ({ x: phase.from_ms, color: "--line" })),
  });
  return chart.element;
}
