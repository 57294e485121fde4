// Time as the plant reads it. Instants are epoch seconds; the browser's own zone is never used.

import { amount, number } from "./format.js";

export const MINUTE = 60;
export const HOUR = 3600;
export const DAY = 86400;

const TICK_SECONDS = [
  ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 4, 7, 14, 28, 91, 364].map((n) => n * DAY),
];
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const tickSeconds = (span, most) =>
  TICK_SECONDS.find((step) => span / step <= most) ?? Math.ceil(span / most / DAY) * DAY;

export class PlantClock {
  #offsets = new Map();
  #format;

  constructor(zone) {
    this.zone = zone;
    this.#format = new Intl.DateTimeFormat("en-GB", { timeZone: zone, timeZoneName: "longOffset" });
  }

  /** Seconds that the plant's clock is ahead of UTC. Zones only change on a quarter hour. */
  offset(ts) {
    const quarter = Math.floor(ts / 900);
    if (!this.#offsets.has(quarter)) {
      const [, sign, hours = 0, minutes = 0] = this.#format
        .format(quarter * 900_000)
        .match(/(?:GMT|UTC)(?:([+−-])(\d+):(\d+))?/);
      this.#offsets.set(quarter, (sign === "+" ? 1 : -1) * (hours * HOUR + minutes * MINUTE));
    }
    return this.#offsets.get(quarter);
  }

  /** The instants at which the plant's clock shows `wall`: none, one, or two in autumn. */
  #instants(wall) {
    const offsets = new Set([this.offset(wall - DAY), this.offset(wall + DAY)]);
    return [...offsets].map((offset) => wall - offset).filter((ts) => this.#wall(ts) === wall);
  }

  #wall(ts) {
    return ts + this.offset(ts);
  }

  /** Says which of the two it is, in the hour that the clock shows twice. */
  #which(ts) {
    if (this.#instants(this.#wall(Math.floor(ts))).length < 2) return "";
    const hours = this.offset(ts) / HOUR;
    return `UTC${hours < 0 ? "" : "+"}${number(hours)}`;
  }

  /** "2026-03-02T06:30", the value of a datetime-local field. */
  field(ts) {
    return new Date(this.#wall(ts) * 1000).toISOString().slice(0, 16);
  }

  /** The inverse of `field`: the earlier of two in autumn, and nothing for a time that is skipped. */
  instant(field) {
    const wall = Date.parse(`${field}Z`) / 1000;
    return Number.isNaN(wall) ? undefined : this.#instants(wall).sort((a, b) => a - b)[0];
  }

  time(ts) {
    const which = this.#which(ts);
    return this.field(ts).slice(11) + (which && ` (${which})`);
  }

  /** "Fri 4 Dec 2026". */
  day(ts) {
    const date = new Date(this.#wall(ts) * 1000);
    const [weekday, month] = [WEEKDAYS[date.getUTCDay()], MONTHS[date.getUTCMonth()]];
    return `${weekday} ${date.getUTCDate()} ${month} ${date.getUTCFullYear()}`;
  }

  /** Whether a day ends at this instant. A promise for a date alone is kept as that. */
  endsDay(ts) {
    return this.field(ts - 1).slice(0, 10) !== this.field(ts).slice(0, 10);
  }

  /** A promised time, as it was given: the day alone if it is for the whole day. */
  promise(ts, nearTs) {
    return this.endsDay(ts) ? this.day(ts - 1) : this.label(ts, nearTs);
  }

  /** The time, with the day unless it is the day of `nearTs`. */
  label(ts, nearTs) {
    const sameDay =
      nearTs != null && this.field(ts).slice(0, 10) === this.field(nearTs).slice(0, 10);
    return sameDay ? this.time(ts) : `${this.day(ts)} ${this.time(ts)}`;
  }

  span(fromTs, toTs, nearTs) {
    return `${this.label(fromTs, nearTs)} – ${this.label(toTs, fromTs)}`;
  }

  ticks(from, to, most) {
    const step = tickSeconds(to - from, most);
    const instants = [];
    const first = Math.floor((this.#wall(from) - HOUR) / step) * step;
    for (let wall = first; wall <= this.#wall(to) + HOUR; wall += step) {
      instants.push(...this.#instants(wall).slice(0, step > HOUR ? 1 : 2));
    }
    const shown = instants.filter((ts) => from <= ts && ts <= to).sort((a, b) => a - b);
    return shown.map((at, index) => {
      if (step >= DAY) {
        const [weekday, date, month, year] = this.day(at).split(" ");
        const newYear = index === 0 || !this.day(shown[index - 1]).endsWith(year);
        return { at, label: `${date} ${month}`, note: newYear ? year : weekday };
      }
      const newDay = index === 0 || this.day(at) !== this.day(shown[index - 1]);
      const note = this.#which(at) || (newDay ? this.day(at) : "");
      return { at, label: this.field(at).slice(11), note };
    });
  }
}

/** For plans without a start, and for profiles: seconds since minute 0. */
export const elapsedClock = {
  label: (seconds) => `minute ${number(seconds / MINUTE)}`,
  promise: (seconds) => elapsedClock.label(seconds),
  span: (from, to) => `minute ${number(from / MINUTE)} – ${number(to / MINUTE)}`,
  ticks(from, to, most) {
    const step = tickSeconds(to - from, most);
    const ticks = [];
    for (let at = Math.ceil(from / step) * step; at <= to; at += step) {
      ticks.push({ at, label: amount(at / MINUTE, "min") });
    }
    return ticks;
  },
};
