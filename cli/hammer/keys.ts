/** The directives that need no file system: name keys and time stamps. */
import { InputError } from "../../core/fs/errors.ts";
import * as keys from "../../core/hammer/ondisk/name_key.ts";
import { encodeName } from "../../core/fs/names.ts";
import { KiB } from "../../core/base/size.ts";
import type { Call, Handler } from "../framework/command.ts";
import { hex } from "../framework/columns.ts";
import { print, printJson } from "../framework/output.ts";

const DAY = 86_400;
const UNIT_SECONDS: Readonly<Record<string, number>> = {
  s: 1,
  m: 60,
  h: 3600,
  D: DAY,
  M: 30 * DAY,
  Y: 365 * DAY,
};

function keyPrinter(keyOf: (name: Uint8Array) => bigint | number, digits: number): Handler {
  return (call: Call): void => {
    const [name] = call.operands;
    const bytes = encodeName(name);
    if (bytes.length > 64 * KiB) throw new InputError("a name of over 64 KiB cannot be hashed");
    const key = `0x${hex(keyOf(bytes), digits)}`;
    if (call.has("json")) printJson({ name, key });
    else print(key);
  };
}

export const namekey1: Handler = keyPrinter(keys.namekey1, 16);
export const namekey2: Handler = keyPrinter(keys.namekey2, 16);
export const namekey32: Handler = keyPrinter(keys.namekey32, 8);

/** Both `now` and `stamp`. */
export function stamp(call: Call): void {
  const [text = "0s"] = call.operands;
  const seconds = secondsOf(text);
  if (!(seconds >= 0 && seconds < 2 ** 32)) {
    throw new InputError(
      `'${text}' is not a time from 1970 to 2105; write one like 20080223:125500, or an age like 3h`,
    );
  }
  if (call.has("json")) printJson({ seconds, stamp: `0x${hex(seconds, 8)}` });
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
