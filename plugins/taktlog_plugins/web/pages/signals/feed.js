// The plot data of one series. While following live, only the newest pixels are asked for.

const MAX_PIXELS = 3000;
const floorTo = (time, step) => time - (((time % step) + step) % step);

export class Feed {
  data = null;
  newest = null;
  newestValues = null; // lag behind `newest` until the picture has caught up
  #settled = null; // while following: the record up to which `data` is complete

  constructor(view, series, names) {
    Object.assign(this, { view, series, names });
  }

  async loadNewest() {
    const found = await this.view.get("latest", { series: this.series, variable: this.names });
    this.newest = found.time_ns == null ? null : { ...found, time: BigInt(found.time_ns) };
  }

  async load(range, width) {
    const pixels = Math.min(Math.max(Math.round(width), 50), MAX_PIXELS);
    const settled = this.#settled;
    this.#settled = null;
    if (!range.live) {
      this.data = await this.#ask(range.from, range.to, pixels);
      return;
    }
    // Pixels stay on one grid, so that old ones can be kept and the picture does not shimmer.
    const step = range.span / BigInt(pixels) + 1n;
    const [from, to] = [floorTo(range.from, step), floorTo(range.to, step) + step];
    const old = settled?.step === step && from >= this.data.from ? this.data : null;
    const resume = old && floorTo(settled.time, step);
    if (old?.kind === "envelope" && resume > from && resume < to) {
      this.data = joined(old, await this.#ask(resume, to, Number((to - resume) / step), 1), from);
    } else if (!old || settled.index !== this.newest?.index) {
      this.data = await this.#ask(from, to, Number((to - from) / step));
    }
    this.newestValues = this.newest?.values;
    this.#settled = this.newest && this.newest.time < to ? { ...this.newest, step } : null;
  }

  async #ask(from, to, pixels, envelope = null) {
    const answer = await this.view.get("plot", {
      series: this.series,
      variable: this.names,
      from,
      to,
      pixels,
      envelope,
    });
    return answer.kind === "records"
      ? withBreaks({ ...answer, from })
      : { ...answer, from, step: Number(answer.step_ns) };
  }
}

/** The old pixels from `from` up to where the new ones start, and then those. */
function joined(old, added, from) {
  const [first, end] = [from, added.from].map((time) =>
    Number((time - old.from) / BigInt(old.step_ns)),
  );
  const variables = added.variables.map((variable, at) => {
    const lists = ["min", "max", "values"]
      .filter((key) => key in variable)
      .map((key) => {
        const kept = Array.from(
          { length: end - first },
          (_, pixel) => old.variables[at][key]?.[first + pixel] ?? null,
        );
        return [key, kept.concat(variable[key] ?? [])];
      });
    return { ...variable, ...Object.fromEntries(lists) };
  });
  const dropped = [
    ...old.dropped.filter((pixel) => pixel >= first && pixel <= end),
    ...added.dropped.map((pixel) => pixel + end),
  ];
  return {
    ...added,
    from,
    variables,
    dropped: [...new Set(dropped)].map((pixel) => pixel - first),
  };
}

/** The mean, without the longest few. A median would be the tiny distance within an OPC publish. */
function usualStep(steps) {
  const sorted = steps.filter((step) => step >= 0).sort((a, b) => a - b);
  const kept = sorted.slice(0, Math.floor(sorted.length * 0.98));
  return kept.reduce((sum, step) => sum + step, 0) / kept.length || Infinity;
}

/** `breaks[n]` says that no line may be drawn from the record before to record n. */
function withBreaks(data) {
  const offsets = data.offset_ns.map(Number);
  const steps = offsets.map((offset, at) => offset - offsets[at - 1]);
  const usual = data.interval_ns ?? usualStep(steps);
  const lost = data.index.map((index, at) => at > 0 && index - data.index[at - 1] > 1);
  const breaks = steps.map((step, at) => {
    const missed = data.interval_ns && data.cycle[at] - data.cycle[at - 1] !== data.every;
    return Boolean(lost[at] || missed || step < 0 || step > 20 * usual);
  });
  return { ...data, offsets, breaks, lost };
}
