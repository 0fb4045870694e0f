/** The errors of node:fs that no system call causes. Programs tell them apart by `code`. */
import { type ErrorCode, FsError } from "../fs/errors.ts";

export function coded<E extends Error>(code: string, error: E): E {
  return Object.assign(error, { code });
}

export function invalidType(name: string, expected: string, value: unknown): TypeError {
  const message = `The "${name}" argument must be ${expected}. Received ${describe(value)}`;
  return coded("ERR_INVALID_ARG_TYPE", new TypeError(message));
}

export function invalidValue(name: string, value: unknown, reason = "is invalid"): TypeError {
  const message = `The argument '${name}' ${reason}. Received ${describe(value)}`;
  return coded("ERR_INVALID_ARG_VALUE", new TypeError(message));
}

export function outOfRange(name: string, range: string, value: unknown): RangeError {
  const message = `The value of "${name}" is out of range. It must be ${range}. Received ${value}`;
  return coded("ERR_OUT_OF_RANGE", new RangeError(message));
}

/** A refusal by `rm` or `cp` itself, which resembles the system error `like`. */
export function refusal(
  code: string,
  like: ErrorCode,
  syscall: string,
  path: string,
  problem: string,
): Error {
  const { errno, reason } = new FsError(like);
  const detail = like === "EISDIR" ? "is a directory" : reason;
  const error = new Error(`${problem}: ${syscall} returned ${like} (${detail}) ${path}`);
  return Object.assign(error, { name: "SystemError", code, errno: -errno, syscall, path });
}

export function aborted({ reason }: AbortSignal): Error {
  const error = new Error("The operation was aborted", { cause: reason });
  return Object.assign(error, { name: "AbortError", code: "ABORT_ERR" });
}

function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  return `an instance of ${value.constructor?.name ?? "Object"}`;
}
