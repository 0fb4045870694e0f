/** The directives that need no file system: name keys and time stamps. */
import { InputError } from "../../../api/base.ts";
import { hammerNameKey } from "../../../api/inspect.ts";
import { hex } from "../../framework/columns.ts";
import {
  type CallOf,
  type Command,
  command,
  JSON_OPTION,
  type Operand,
} from "../../framework/command.ts";
import { print, printJson } from "../../framework/output.ts";
import { differs, WORKS } from "../../framework/directives.ts";

const NAME: Operand = { name: "NAME", summary: "A file name" };
const STAMPS = differs(
  `It is from before HAMMER's first release, when transaction ids were times. They no longer are, so
  the result is of no use after '@@'; synctid gives one that is.`,
);

const DAY = 86_400;
const UNIT_SECONDS: Readonly<Record<string, number>> = {
  s: 1,
  m: 60,
  h: 3600,
  D: DAY,
  M: 30 * DAY,
  Y: 365 * DAY,
};

export const COMMANDS: readonly Command[] = [
  command({
    name: "namekey1",
    aliases: ["namekey"],
    summary: "Print a name's key in a directory made before version 6",
    operands: [NAME],
    options: [JSON_OPTION],
    examples: [{ summary: "Of one name", command: "hammerfs hammer namekey1 motd" }],
    compatibility: WORKS,
    run: (call) => printKey(call, "namekey1"),
  }),
  command({
    name: "namekey2",
    summary: "Print a name's key by a second hash, which no released version stores",
    operands: [NAME],
    options: [JSON_OPTION],
    examples: [{ summary: "Of one name", command: "hammerfs hammer namekey2 motd" }],
    compatibility: WORKS,
    run: (call) => printKey(call, "namekey2"),
  }),
  command({
    name: "namekey32",
    summary: "Print the high 32 bits of namekey1",
    operands: [NAME],
    options: [JSON_OPTION],
    examples: [{ summary: "Of one name", command: "hammerfs hammer namekey32 motd" }],
    compatibility: WORKS,
    run: (call) => printKey(call, "namekey32"),
  }),
  command({
    name: "now",
    summary: "Print the seconds since 1970, in hexadecimal",
    options: [JSON_OPTION],
    examples: [{ summary: "The present", command: "hammerfs hammer now" }],
    compatibility: STAMPS,
    run: stamp,
  }),
  command({
    name: "stamp",
    summary: "Print a time as seconds since 1970, in hexadecimal",
    operands: [{
      name: "TIME",
      summary: "Local time as YYYYMMDD[:HHMMSS], or an age: a number and one of s, m, h, D, M, Y",
    }],
    options: [JSON_OPTION],
    examples: [{ summary: "Three hours ago", command: "hammerfs hammer stamp 3h" }],
    compatibility: STAMPS,
    run: stamp,
  }),
];

function printKey(
  { operands: [name], options }: CallOf<{ json: boolean }>,
  hash: Parameters<typeof hammerNameKey>[1],
): void {
  const key = `0x${hex(hammerNameKey(name, hash), hash === "namekey32" ? 8 : 16)}`;
  if (options.json) printJson({ name, key });
  else print(key);
}

/** Both `now` and `stamp`. */
function stamp({ operands: [text = "0s"], options }: CallOf<{ json: boolean }>): void {
  const seconds = secondsOf(text);
  if (!(seconds >= 0 && seconds < 2 ** 32)) {
    throw new InputError(
      `'${text}' is not a time from 1970 to 2105; write one like 20080223:125500, or an age like 3h`,
    );
  }
  if (options.json) printJson({ seconds, stamp: `0x${hex(seconds, 8)}` });
  else print(`0x${hex(seconds, 8)}`);
}

function secondsOf(text: string): number {
  const age = /^\+?(\d+)([smhDMY])$/.exec(text);
  if (age) return Math.floor(Date.now() / 1000) - Number(age[1]) * UNIT_SECONDS[age[2]];
  const parts = /^(\d{4})(\d\d)(\d\d)(?::([01]\d|2[0-3])([0-5]\d)([0-5]\d))?(?:\.\d+)?$/.exec(text);
  if (!parts) return NaN;
  const [year, month, day, ...clock] = parts.slice(1).map((part) => Number(part ?? 0));
  const date = new Date(year, month - 1, day, ...clock);
  const exists = date.getFullYear() === year && date.getMonth() === month - 1;
  return exists ? date.getTime() / 1000 : NaN;
}
