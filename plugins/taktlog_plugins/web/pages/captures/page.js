// Captures: the windows that were kept around faults, newest first.

import { badge, formatCount, formatDuration, formatTime, h, table } from "../../static/kit.js";
import { listing } from "../../static/listing.js";

export const NONE = [
  "No captures yet",
  "A capture appears here when its trigger has fired and its window has ended.",
];

function windowState({ complete, final }) {
  if (complete == null) return badge("unknown");
  if (complete) return badge("complete", "ok");
  return final === false ? badge("growing") : badge("cut short", "warn");
}

export function captureTable(view, captures) {
  const rows = captures.map((capture) => {
    const { store, series, trigger_time_ns: mark, start_ns, end_ns } = capture;
    const href = view.signalsLink({ store: store || null, series, mark });
    return [
      h("a", { href }, h("time", mark == null ? store : formatTime(mark))),
      h("code", capture.trigger),
      series,
      formatCount(capture.triggers),
      start_ns == null || end_ns == null ? "–" : formatDuration(BigInt(end_ns) - BigInt(start_ns)),
      formatCount(capture.records),
      windowState(capture),
    ];
  });
  return table(
    ["Triggered (UTC)", "Condition", "Series", "#Triggers", "#Length", "#Records", "Window"],
    rows,
  );
}

export default function mount(root, view) {
  const draw = ({ captures }) => captureTable(view, captures);
  root.append(
    listing(view, { title: "Captures", path: "captures", interval: 2000, draw, none: NONE }),
  );
}
