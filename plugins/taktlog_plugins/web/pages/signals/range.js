// The visible range of time, in BigInt nanoseconds, and how a URL spells it.

import { formatTime, toBigInt } from "../../static/kit.js";

const [SHORTEST, LONGEST, LAST_TIME] = [1000n, 2n ** 61n, 2n ** 63n - 2n ** 56n];
const UNITS = { d: 864e11, h: 36e11, min: 6e10, s: 1e9, ms: 1e6, us: 1e3, ns: 1 };
const clamp = (value, low, high) => (value < low ? low : value > high ? high : value);

/** ISO 8601 (UTC unless it says otherwise) or nanoseconds; null if it is neither. */
export function parseTime(text) {
  text = text?.trim() ?? "";
  if (/^-?\d{1,19}$/.test(text)) return BigInt(text);
  const found = text.match(
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:[.,](\d{1,9}))?)? ?(Z|[+-]\d\d:\d\d)?$/i,
  );
  if (!found) return null;
  const [, date, clock = "00:00", seconds = ":00", fraction = "", zone = "Z"] = found;
  const ms = Date.parse(`${date}T${clock}${seconds}${zone}`);
  return Number.isNaN(ms) ? null : BigInt(ms) * 1_000_000n + BigInt(fraction.padEnd(9, "0"));
}

export function parseDuration(text) {
  const [, number, unit] = text?.match(/^(\d{1,19}(?:\.\d+)?) ?(d|h|min|s|ms|us|ns)$/) ?? [];
  return unit ? toBigInt(Number(number) * UNITS[unit]) : null;
}

export function spellDuration(ns) {
  const [unit, scale] = Object.entries(UNITS).find(([, size]) => ns % BigInt(size) === 0n);
  return `${ns / BigInt(scale)}${unit}`;
}

export class Range {
  /** A `live` range keeps its length and ends at the newest record. */
  constructor(from, to, live = false) {
    this.span = clamp(to - from, SHORTEST, LONGEST);
    this.to = clamp(live ? to : from + this.span, this.span - LAST_TIME, LAST_TIME);
    this.from = this.to - this.span;
    this.live = live;
  }

  /** The time at a share of the range, 0 being its start. */
  at(share) {
    return this.from + toBigInt(Number(this.span) * share);
  }

  shareOf(time) {
    return Number(time - this.from) / Number(this.span);
  }

  part(first, last) {
    return new Range(this.at(first), this.at(last));
  }

  zoomed(factor, about = 0.5) {
    if (this.live) return new Range(this.at(1 - factor), this.to, true);
    return factor < 1 && this.span === SHORTEST
      ? this
      : this.part(about * (1 - factor), about + (1 - about) * factor);
  }

  lasting(span) {
    const to = this.live ? this.to : this.at(0.5) + span / 2n;
    return new Range(to - span, to, this.live);
  }

  endingAt(to) {
    return new Range(to - this.span, to, true);
  }

  /** A time with as many decimals as this range can tell apart. */
  format(time) {
    return formatTime(
      time,
      this.span > 10n ** 13n ? 0 : this.span > 10n ** 9n ? 3 : this.span > 10n ** 6n ? 6 : 9,
    );
  }

  get params() {
    return this.live
      ? [["last", spellDuration(this.span)]]
      : [
          ["from", this.from],
          ["to", this.to],
        ];
  }
}
