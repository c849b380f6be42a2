// Plant: a collector's machines, when each was last heard, and its latest verdicts.

import { badge, formatDuration, formatNumber, formatTime, h, table } from "../../static/kit.js";
import { listing } from "../../static/listing.js";

const [RECENT_NS, QUIET_NS] = [30e9, 600e9];
const NONE = ["No machine has reported yet", "A machine appears here with its first contact."];
const verdictOf = (abnormal) =>
  abnormal == null ? ["not judged", ""] : abnormal ? ["abnormal", "bad"] : ["normal", "ok"];

export default async function mount(root, view) {
  await view.style("page.css");
  const headings = [
    "Machine",
    "Last contact",
    "Latest verdict",
    "Recent verdicts",
    "#Score",
    "#Threshold",
    "Newest record (UTC)",
    "Via",
  ];
  const draw = ({ machines, time_ns }) =>
    table(
      headings,
      machines.map((machine) => row(view, machine, Number(time_ns))),
    );
  root.append(
    listing(view, { title: "Machines", path: "plant", interval: 3000, draw, none: NONE }),
  );
}

function contactOf({ time_ns }, now) {
  if (time_ns == null) return badge("unknown");
  const age = Math.max(now - Number(time_ns), 0);
  const text = age < 1e9 ? "just now" : `${formatDuration(age).replace(/\.\d+/, "")} ago`;
  return h(
    "span",
    { title: `${formatTime(time_ns, 0)} UTC` },
    badge(text, age < RECENT_NS ? "ok" : age < QUIET_NS ? "warn" : "bad"),
  );
}

function row(view, { store, contact, verdict, newest_ns, problem }, now) {
  const recent = verdict?.recent ?? [];
  const summary = `${recent.filter(Boolean).length} of the last ${recent.length} frames were abnormal`;
  const link = verdict && {
    href: view.link("anomalies", { store }),
    title: `Frame ${verdict.frame ?? ""} at ${formatTime(verdict.time_ns, 0)} UTC`,
  };
  return [
    h("a", { href: view.signalsLink({ store }) }, h("b", store)),
    contactOf(contact, now),
    problem
      ? h("span", { title: problem }, badge("unreadable", "bad"))
      : verdict
        ? h("a", link, badge(...verdictOf(verdict.abnormal)))
        : h("span.muted", "no monitor"),
    verdict &&
      h(
        "span.strip",
        { role: "img", title: summary, "aria-label": summary },
        recent.map((each) => h(`i.${verdictOf(each)[1]}`)),
      ),
    formatNumber(verdict?.score, 3),
    formatNumber(verdict?.threshold, 3),
    h("time", formatTime(newest_ns, 0)),
    h("span.muted", [contact.via, contact.peer].filter(Boolean).join(" ")),
  ];
}
