/** C's `strftime` in the POSIX locale, for the names of snapshots. Times are local. */
import { InputError } from "../../fs/errors.ts";

const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const MONTHS = ("January February March April May June July August September October November " +
  "December").split(" ");
const DAY_MS = 86_400_000;

const COMPOUNDS: Readonly<Record<string, string>> = {
  c: "%a %b %e %T %Y",
  D: "%m/%d/%y",
  F: "%Y-%m-%d",
  h: "%b",
  r: "%I:%M:%S %p",
  R: "%H:%M",
  T: "%H:%M:%S",
  v: "%e-%b-%Y",
  x: "%D",
  X: "%T",
  "+": "%a %b %e %T %Z %Y",
};

/** A text, or a number with its width and, if not zeros, its padding. */
type Field = (time: Date) => string | [value: number, width: number, padding?: string];

const FIELDS: Readonly<Record<string, Field>> = {
  a: (t) => DAYS[t.getDay()].slice(0, 3),
  A: (t) => DAYS[t.getDay()],
  b: (t) => MONTHS[t.getMonth()].slice(0, 3),
  B: (t) => MONTHS[t.getMonth()],
  C: (t) => [Math.floor(t.getFullYear() / 100), 2],
  d: (t) => [t.getDate(), 2],
  e: (t) => [t.getDate(), 2, " "],
  g: (t) => [thursdayOf(t).getFullYear() % 100, 2],
  G: (t) => [thursdayOf(t).getFullYear(), 4],
  H: (t) => [t.getHours(), 2],
  I: (t) => [t.getHours() % 12 || 12, 2],
  j: (t) => [dayOfYear(t) + 1, 3],
  k: (t) => [t.getHours(), 2, " "],
  l: (t) => [t.getHours() % 12 || 12, 2, " "],
  m: (t) => [t.getMonth() + 1, 2],
  M: (t) => [t.getMinutes(), 2],
  n: () => "\n",
  p: (t) => t.getHours() < 12 ? "AM" : "PM",
  s: (t) => [Math.floor(t.getTime() / 1000), 1],
  S: (t) => [t.getSeconds(), 2],
  t: () => "\t",
  u: (t) => [t.getDay() || 7, 1],
  U: (t) => [Math.floor((dayOfYear(t) + 7 - t.getDay()) / 7), 2],
  V: (t) => [Math.floor(dayOfYear(thursdayOf(t)) / 7) + 1, 2],
  w: (t) => [t.getDay(), 1],
  W: (t) => [Math.floor((dayOfYear(t) + 7 - (t.getDay() + 6) % 7) / 7), 2],
  y: (t) => [t.getFullYear() % 100, 2],
  Y: (t) => [t.getFullYear(), 4],
  z: (t) => /GMT([-+]\d{4})/.exec(t.toString())![1],
  Z: (t) =>
    new Intl.DateTimeFormat("en-US", { timeZoneName: "short" }).formatToParts(t)
      .find(({ type }) => type === "timeZoneName")!.value,
  "%": () => "%",
};

export function strftime(format: string, timeUs: number): string {
  const time = new Date(timeUs / 1000);
  if (Number.isNaN(time.getTime())) return "?";
  return format.replace(/%([-_0]?)[EO]?(.?)/gs, (whole, flag: string, letter: string) => {
    if (Object.hasOwn(COMPOUNDS, letter)) return strftime(COMPOUNDS[letter], timeUs);
    if (!Object.hasOwn(FIELDS, letter)) {
      throw new InputError(`'${whole}' is not a field of a date; write %% for a percent sign`);
    }
    const field = FIELDS[letter](time);
    if (typeof field === "string") return field;
    const [value, width, padding = "0"] = field;
    return `${value}`.padStart(flag === "-" ? 0 : width, flag === "_" ? " " : flag || padding);
  });
}

/** The local date and time, counted as if they were UTC, so that every day is as long. */
export function wallClockMs(time: Date): number {
  return time.getTime() - time.getTimezoneOffset() * 60_000;
}

function dayOfYear(time: Date): number {
  return Math.floor((wallClockMs(time) - Date.UTC(time.getFullYear(), 0, 1)) / DAY_MS);
}

/** An ISO week belongs to the year of its Thursday. */
function thursdayOf(time: Date): Date {
  return new Date(time.getFullYear(), time.getMonth(), time.getDate() + 4 - (time.getDay() || 7));
}
