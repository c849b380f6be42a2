// Health: how the cycle keeps time, what was lost, how full things are, and what each part says.

import {
  badge,
  empty,
  formatCount,
  formatDuration,
  formatNumber,
  formatSize,
  formatTime,
  h,
  panel,
  table,
  tile,
  update,
} from "../../static/kit.js";
import { alarmsOf } from "../../static/status.js";

const [STATUS_MS, STORAGE_MS] = [1000, 5000];
const sum = (items, key) => items.reduce((total, item) => total + (item[key] ?? 0), 0);
const percent = (share) => `${formatNumber(share * 100, 2)} %`;

export default async function mount(root, view) {
  await view.style("page.css");
  let [status, stored] = [undefined, null];
  const draw = () => status !== undefined && stored && update(root, sections(status, stored));
  view.every(STATUS_MS, async () => draw(({ status } = await view.get("status"))));
  view.every(STORAGE_MS, async () => draw((stored = (await view.get("storage")).series)));
}

function sections(status, stored) {
  const alarms = alarmsOf(status).map(({ name, text }) =>
    h("div.notice.bad", h("b", name), " ", text),
  );
  const idle =
    "No deployment is recording into this store from this machine, so only what is stored is shown.";
  return [
    h("div.tiles", status ? runningTiles(status, stored) : storedTiles(stored)),
    h("div.alarms", status ? alarms : h("div.notice", idle)),
    status && h("div.columns", status.cycle && lateness(status.cycle), recording(status)),
    storage(stored),
    status && [
      parts("Sources", status.sources),
      parts("Exporters", status.exporters, true),
      parts("Services", status.services),
    ],
  ];
}

function runningTiles(status, stored) {
  const { cycle } = status;
  const series = Object.values(status.series);
  const [dropped, fill] = [
    sum(series, "dropped"),
    Math.max(0, ...series.map((each) => each.queue_fill)),
  ];
  const missed = cycle && cycle.missed / Math.max(cycle.cycles + cycle.missed, 1);
  return [
    tile(
      "Deployment",
      status.state,
      `for ${formatDuration(status.elapsed_ns)}`,
      status.state === "running" ? "ok" : "warn",
    ),
    cycle && tile("Cycles", formatCount(cycle.cycles), `period ${formatDuration(cycle.period_ns)}`),
    cycle &&
      tile(
        "Missed cycles",
        formatCount(cycle.missed),
        `${percent(missed)} of periods`,
        cycle.missed ? "warn" : "",
      ),
    tile(
      "Dropped records",
      formatCount(dropped),
      `of ${formatCount(sum(series, "produced"))} produced`,
      dropped ? "bad" : "",
    ),
    tile("Fullest queue", percent(fill), "records drop at 100 %", toneOf(fill)),
    sizeTile(stored),
  ];
}

function storedTiles(stored) {
  // Series of one deployment miss the same cycles.
  const missed = Math.max(0, ...stored.map((series) => series.missed_cycles));
  const count = (label, key, tone) =>
    tile(label, formatCount(sum(stored, key)), null, sum(stored, key) ? tone : "");
  return [
    count("Records", "records", ""),
    tile("Missed cycles", formatCount(missed), null, missed ? "warn" : ""),
    count("Dropped records", "dropped_records", "bad"),
    count("Damaged records", "damaged_records", "bad"),
    sizeTile(stored),
  ];
}

function sizeTile(stored) {
  const daily = sum(
    stored.filter((series) => !series.volatile),
    "bytes_per_day",
  );
  return tile(
    "Stored",
    formatSize(sum(stored, "bytes")),
    daily ? `${formatSize(daily)} written a day` : null,
  );
}

const toneOf = (fill) => (fill > 0.8 ? "bad" : fill > 0.5 ? "warn" : "");

function meter(share, text, tone = "") {
  return h(
    `span.meter.${tone}`,
    h("span.track", h("i", { style: { width: `${Math.min(share, 1) * 100}%` } })),
    text,
  );
}

/** Each bar is twice as late as the one before, and its height is logarithmic, so that rare delays show. */
function lateness({ late_histogram, late_max_ns, period_ns, cycles }) {
  if (!late_max_ns)
    return panel("Cycle lateness", empty("No cycle has been late", "A simulated cycle never is."));
  const counts = new Map();
  for (const [below, count] of late_histogram) {
    const power = Math.max(Math.log2(below), 10);
    counts.set(power, (counts.get(power) ?? 0) + count);
  }
  const last = Math.max(...counts.keys(), Math.ceil(Math.log2(period_ns)) + 1);
  const tallest = Math.log10(Math.max(...counts.values()) + 1);
  let [seen, usual] = [0, null];
  const bars = Array.from({ length: last - 9 }, (_, at) => {
    const [below, count] = [2 ** (at + 10), counts.get(at + 10) ?? 0];
    if ((seen += count) >= 0.99 * cycles) usual ??= Math.min(below, late_max_ns);
    const [label, style] = [
      formatDuration(Number(below.toPrecision(2))),
      { height: `${(Math.log10(count + 1) / tallest) * 100}%` },
    ];
    const short = count.toLocaleString("en-US", { notation: "compact" });
    const title = `${formatCount(count)} cycles were less than ${label} late`;
    return h(
      below / 2 >= period_ns * 0.95 ? "div.bin.warn" : "div.bin",
      { title },
      h("div", count ? h("i", { style }, h("b", short)) : null),
      h("span", label),
    );
  });
  const facts = `99 % under ${formatDuration(usual ?? late_max_ns)} · worst ${formatDuration(late_max_ns)}`;
  return panel(
    "Cycle lateness",
    h("div.histogram", { role: "img", "aria-label": `Histogram: ${facts}` }, bars),
    h("span.muted", facts),
  );
}

const alarming = (count, tone = "bad") => (count ? h(`b.toned.${tone}`, formatCount(count)) : "0");

function recording(status) {
  const rows = Object.entries(status.series).map(([name, series]) => [
    h("b", name),
    formatCount(series.produced),
    alarming(series.dropped),
    formatCount(Math.max(series.visible - series.durable, 0)),
    meter(series.queue_fill, percent(series.queue_fill), toneOf(series.queue_fill)),
  ]);
  const others = Object.entries(status.series).map(([name, { counters }]) =>
    Object.entries(counters).map(([key, count]) => [`${name}: ${key}`, count]),
  );
  const counts = [
    ["texts truncated", status.cycle?.truncated],
    ["cycles that waited for rows", status.cycle?.starved],
    ...others.flat(),
  ];
  const notes = counts.filter(([, count]) => count);
  return panel("This run", [
    table(["Series", "#Produced", "#Dropped", "#Not yet durable", "Queue"], rows),
    notes.length > 0 && h("div.pad", facts(notes)),
  ]);
}

function storage(stored) {
  const rows = stored.map((series) => [
    [h("b", series.name), series.volatile && h("span.muted", " in RAM")],
    formatCount(series.records),
    series.max_size_bytes
      ? meter(
          series.bytes / series.max_size_bytes,
          `${formatSize(series.bytes)} of ${formatSize(series.max_size_bytes)}`,
        )
      : formatSize(series.bytes),
    formatSize(series.bytes_per_day),
    formatSize(series.free_bytes),
    alarming(series.missed_cycles, "warn"),
    alarming(series.dropped_records),
    alarming(series.damaged_records),
    h("time", formatTime(series.start_ns, 0)),
    h("time", formatTime(series.end_ns, 0)),
  ]);
  const headings = [
    "Series",
    "#Records",
    "#Size",
    "#Written a day",
    "#Free on medium",
    "#Missed",
    "#Dropped",
    "#Damaged",
    "From (UTC)",
    "To",
  ];
  return panel("Storage", table(headings, rows));
}

function stateTone({ state, alarms }) {
  if (alarms.length || ["failed", "restarting", "offline"].includes(state)) return "bad";
  return ["starting", "connecting", "retrying", "behind"].includes(state)
    ? "warn"
    : state === "stopped"
      ? ""
      : "ok";
}

function figure(value, unit) {
  if (Array.isArray(value))
    return h("div.facts", value.map((each) => h("span", figure(each, unit))));
  if (value && typeof value === "object") return facts(Object.entries(value), unit);
  if (unit === "ns") return Math.abs(value) > 1e18 ? formatTime(value) : formatDuration(value);
  if (unit === "bytes") return formatSize(value);
  return Number.isInteger(value) ? formatCount(value) : formatNumber(value);
}

/** A key's ending gives its unit, also for what is nested in it. */
function facts(entries, outerUnit) {
  const shown = entries.filter(([, value]) => value != null && value.length !== 0);
  const spans = shown.map(([key, value]) => {
    const [, name, unit = outerUnit] = key.match(/^(.*?)(?:_(ns|bytes))?$/s);
    return h("span", h("span.muted", name.replaceAll("_", " ")), " ", figure(value, unit));
  });
  return h("div.facts", spans);
}

function parts(title, byName, lagging = false) {
  const rows = Object.entries(byName).map(([name, part]) => [
    [h("b", name), part.type !== name && h("span.muted", ` ${part.type}`)],
    badge(String(part.state), stateTone(part)),
    alarming(part.restarts, "warn"),
    ...(lagging ? [part.lag == null ? "–" : `${formatCount(part.lag)} records`] : []),
    facts([
      ["series", part.series],
      ...Object.entries(part.figures),
      ...Object.entries(part.counters),
    ]),
  ]);
  const headings = ["Name", "State", "#Restarts", ...(lagging ? ["#Lag"] : []), "Figures"];
  return rows.length > 0 && h("div.parts", panel(title, table(headings, rows)));
}
