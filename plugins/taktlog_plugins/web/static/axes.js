// Where the ticks of an axis go, and what they say.

import { formatNumber, formatTime } from "./kit.js";

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least * 0.999);
}

const formatStep = (step) => (step >= 1e6 ? step.toExponential(1) : formatNumber(step, 2));

/** At most about `count` round values from `low` to `high`, as {at, label}. */
export function numberTicks(low, high, count, whole = false) {
  const step = Math.max(roundStep(high / count - low / count), whole ? 1 : 0);
  const ticks = [];
  for (
    let n = 0, first = Math.ceil(low / step);
    n <= count + 1 && (first + n) * step <= high;
    n++
  ) {
    const at = (first + n) * step + 0;
    const spellings = [formatNumber(at, 12), at.toExponential()];
    ticks.push({ at, label: spellings.find((text) => text.length <= 10) ?? at.toPrecision(4) });
  }
  // One label alone says nothing of the scale.
  if (ticks.length < 2 && count < 8) {
    const finer = numberTicks(low, high, count * 1.4, whole);
    return finer.length > 3 ? finer.filter((_, n) => n % 2 === 0) : finer;
  }
  // Large values that lie close together, such as time stamps, differ only in what was cut off.
  if (new Set(ticks.map(({ label }) => label)).size < ticks.length)
    ticks.slice(1).forEach((tick, n) => (tick.label = `+${formatStep((n + 1) * step)}`));
  return ticks;
}

export function logTicks(low, high, count) {
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  if (high / low < 10) return numberTicks(low, high, count);
  const factors = 3 * Math.log10(high / low) <= count ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = first; power <= last; power += Math.ceil(Math.log10(high / low) / count)) {
    for (const factor of factors) ticks.push(Number(`${factor}e${power}`));
  }
  return ticks
    .filter((at) => at >= low && at <= high)
    .map((at) => ({ at, label: formatNumber(at) }));
}

const DAY = 864e11;
const CLOCK_STEPS = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200,
];

function timeStep(least) {
  if (least <= 1e9) return Math.max(1, roundStep(least));
  const seconds = CLOCK_STEPS.find((step) => step * 1e9 >= least);
  return seconds ? seconds * 1e9 : Math.max(1, roundStep(least / DAY)) * DAY;
}

/** Round UTC times from `low` to `high` ns after `origin`, for an axis `width` pixels long. */
export function timeTicks(origin, low, high, width) {
  const room = high - low < 1e8 ? 145 : high - low < 1e10 ? 100 : 80;
  const step = timeStep(((high - low) * room) / Math.max(width, room));
  const decimals = Math.max(0, 9 - Math.floor(Math.log10(step)));
  const size = BigInt(Math.round(step));
  const ticks = [];
  for (
    let time = ((origin + BigInt(Math.ceil(low))) / size) * size;
    Number(time - origin) <= high;
    time += size
  ) {
    const text = formatTime(time, decimals);
    const clock = step >= 6e10 ? text.slice(11, 16) : text.slice(11);
    const label = step >= 6e10 && clock === "00:00" ? text.slice(0, 10) : clock;
    if (Number(time - origin) >= low) ticks.push({ at: Number(time - origin), label });
  }
  return ticks;
}

/** The range of the finite numbers in some lists, or null. */
export function extent(lists, positive = false) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const item of list ?? []) {
      const value = item == null ? NaN : Number(item);
      if (!Number.isFinite(value) || (positive && value <= 0)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : null;
}

/** A range with some air around it, never empty. */
export function padded([low, high], share = 0.08) {
  const air = high * share - low * share || Math.abs(low) * share || 1;
  return [Math.max(low - air, -Number.MAX_VALUE), Math.min(high + air, Number.MAX_VALUE)];
}

/** The position in `list` of the number nearest to `value`; -1 if it is empty. */
export function nearest(list, value) {
  let best = -1;
  for (let at = 0; at < list.length; at++) {
    if (best < 0 || Math.abs(list[at] - value) < Math.abs(list[best] - value)) best = at;
  }
  return best;
}
