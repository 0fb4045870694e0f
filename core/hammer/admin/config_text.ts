/** Parses the configuration of `cleanup` and the rules of `prune`, in any common text encoding. */
import { InputError } from "../../fs/errors.ts";
import { decodeName } from "../../fs/names.ts";
import type { CleanupTask, ThinningRule } from "../api.ts";

const TASKS: readonly string[] = ["snapshots", "prune", "rebalance", "dedup", "reblock", "recopy"];
const DAY = 86_400;
const SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: DAY };
const LONG_SECONDS: Readonly<Record<string, number>> = { ...SECONDS, M: 30 * DAY, y: 365 * DAY };
/** DragonFly counts the seconds in 32 bits. */
const MAX_SECONDS = 0x7fff_ffff;

export interface Directive {
  task: CleanupTask;
  /** In seconds, as is the next. */
  period: number;
  /** How long snapshots are kept, or any other task may run. */
  limit: number;
  /** Whether links expire whatever their names start with. */
  any: boolean;
}

export interface Config {
  /** As DragonFly can read it: in lower case, and with plain line ends. Comments are kept. */
  text: string;
  directives: Directive[];
}

export function defaultConfig(hasSnapshots: boolean): string {
  return `snapshots ${hasSnapshots ? "1d 60d" : "0d 0d"}
prune     1d 5m
rebalance 1d 5m
#dedup    1d 5m
reblock   1d 5m
recopy    30d 10m
`;
}

/** The lines of a text in UTF-8, UTF-16 or an 8-bit code, with any kind of line end. */
export function decodeLines(source: string | Uint8Array): string[] {
  const text = typeof source === "string" ? source : decode(source);
  const lines = text.replace(/^\ufeff+/, "").replace(/\p{Cc}+$/u, "").split(/\r*\n|\r/);
  return text === "" ? [] : lines;
}

function decode(bytes: Uint8Array): string {
  const [a, b] = bytes;
  if ((a === 0xff && b === 0xfe) || (a > 0 && b === 0)) {
    return new TextDecoder("utf-16le").decode(bytes);
  }
  const isBigEndian = (a === 0xfe && b === 0xff) || (a === 0 && b > 0);
  return isBigEndian ? new TextDecoder("utf-16be").decode(bytes) : decodeName(bytes);
}

/** Throws for the first line that is wrong. */
export function parseConfig(source: string | Uint8Array): Config {
  const config: Config = { text: "", directives: [] };
  decodeLines(source).forEach((line, index) => {
    const [, code, comment] = /^([^#]*)(.*)$/s.exec(line)!;
    const words = code.trim() === "" ? [] : code.trim().split(/\s+/);
    const directive = atLine(index, line, () => parseDirective(words, config.directives));
    if (directive) config.directives.push(directive);
    const plain = code.toLowerCase().replace(/[^\S\t]/g, " ").replace(/(?<=\s)0+(?=\s|$)/g, "0d");
    config.text += `${plain}${comment && /\S$/.test(plain) ? " " : ""}${comment}\n`;
  });
  return config;
}

function parseDirective(words: string[], earlier: readonly Directive[]): Directive | undefined {
  if (words.length === 0) return undefined;
  const [task, period, limit, ...rest] = words.map((word) => word.toLowerCase());
  if (!TASKS.includes(task)) throw new InputError(`it must start with one of ${TASKS.join(", ")}`);
  if (earlier.some((other) => other.task === task)) throw new InputError(`${task} is given twice`);
  const isSnapshots = task === "snapshots";
  const any = isSnapshots && rest[0] === "any";
  if (period === undefined || (isSnapshots && limit === undefined) || rest.length > (any ? 1 : 0)) {
    const form = isSnapshots ? "PERIOD RETENTION [any]" : "PERIOD MAX-RUNTIME";
    throw new InputError(`write '${task} ${form}'`);
  }
  const [every, most] = [period, limit ?? "0"].map((time) => parseTime(time, SECONDS));
  // Taken for minutes, a retention that meant months would expire every snapshot.
  if (isSnapshots && words[2].endsWith("M") && (most < every || every === 0) && most > 0) {
    throw new InputError(`'${words[2]}' would be minutes; write months in days, or minutes as 'm'`);
  }
  return { task: task as CleanupTask, period: every, limit: most, any };
}

/** Reads the words `from AGE to AGE every TIME`. */
export function parseRule(words: readonly string[]): ThinningRule {
  const keywords = words.filter((_, i) => i % 2 === 0).join(" ").toLowerCase();
  if (words.length !== 6 || keywords !== "from to every") {
    throw new InputError("write a rule like 'from 1h to 1d every 30m'");
  }
  const [from, to, every] = [words[1], words[3], words[5]]
    .map((word) => parseTime(word.endsWith("M") ? word : word.toLowerCase(), LONG_SECONDS));
  return { from, to, every };
}

/** Reads lines of `prune FILESYSTEM from …`, or of `prune FILESYSTEM everything`, which has no rule. */
export function parseRuleFile(
  source: string | Uint8Array,
): { subject: string; rule?: ThinningRule }[] {
  return decodeLines(source).flatMap((line, index) =>
    atLine(index, line, () => {
      const [verb, subject, ...words] = line.replace(/(^|\s)#.*/s, "").trim().split(/\s+/);
      if (verb === "") return [];
      if (verb.toLowerCase() !== "prune") throw new InputError("it must start with 'prune'");
      if (words.join(" ").toLowerCase() === "everything") return [{ subject }];
      // In a text that is all capitals, an M may be minutes as well as months.
      if (verb === "PRUNE" && words.some((word) => /\dM$/.test(word))) {
        throw new InputError("write it in lower case, with m for minutes and M for months");
      }
      return [{ subject, rule: parseRule(words) }];
    })
  );
}

function parseTime(word: string, units: Readonly<Record<string, number>>): number {
  const [, digits, unit] = /^(\d+)(\w)$/.exec(/^0+$/.test(word) ? "0s" : word) ?? [];
  const seconds = Number(digits) * units[unit];
  if (seconds <= MAX_SECONDS) return seconds;
  if (seconds > MAX_SECONDS) throw new InputError(`'${word}' is longer than 68 years`);
  const names = Object.keys(units).join(", ");
  throw new InputError(`'${word}' is not a time: write a whole number and one of ${names}`);
}

function atLine<T>(index: number, line: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const shown = line.trim().replace(/\s+/g, " ").slice(0, 80);
    throw new InputError(`line ${index + 1} ('${shown}'): ${error.message}`);
  }
}
