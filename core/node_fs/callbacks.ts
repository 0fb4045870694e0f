/** The callback forms. The work is done at once; the callback runs after the caller returns. */
import { Buffer } from "node:buffer";
import { checkSignal, isView, toEncodingOptions, toFunction, toOptions } from "./arguments.ts";
import type { Call, Calls } from "./types.ts";

const PROMISIFY = Symbol.for("nodejs.util.promisify.custom");
const DEFAULT_READ_BYTES = 16384;

/** The calls that report a count and the buffer, and the names of the two in a promise's result. */
export const TRANSFERS: Readonly<Record<string, readonly [count: string, buffer: string]>> = {
  read: ["bytesRead", "buffer"],
  readv: ["bytesRead", "buffers"],
  write: ["bytesWritten", "buffer"],
  writev: ["bytesWritten", "buffers"],
};

/** Passes the results of `run`, or its error, to `callback`. A bad argument is thrown instead. */
export function callBack(callback: unknown, run: () => unknown[]): void {
  const done = toFunction(callback, "cb");
  let outcome: unknown[];
  try {
    outcome = [null, ...run()];
  } catch (error) {
    if (isArgumentError(error)) throw error;
    outcome = [error];
  }
  queueMicrotask(() => done(...outcome));
}

function isArgumentError(error: unknown): boolean {
  return /^ERR_(INVALID_|OUT_OF_RANGE)/.test((error as { code?: string }).code ?? "");
}

/** The synchronous calls, with what only the asynchronous forms accept or lack. */
export function deferrableCalls(calls: Calls): Calls {
  const abortable = (call: Call, optionsAt: number): Call => (...args) => {
    checkSignal(toEncodingOptions(args[optionsAt]));
    return call(...args);
  };
  const throwing = (call: Call): Call => (path, options) =>
    call(path, { bigint: toOptions(options).bigint });
  return {
    ...calls,
    readFile: abortable(calls.readFile, 1),
    writeFile: abortable(calls.writeFile, 2),
    appendFile: abortable(calls.appendFile, 2),
    stat: throwing(calls.stat),
    lstat: throwing(calls.lstat),
  };
}

/** Runs one of `TRANSFERS`. An asynchronous `read` may leave its buffer to the options or to us. */
export function transfer(calls: Calls, name: string, fd: unknown, args: unknown[]): unknown[] {
  if (name === "read" && !isView(args[0]) && args.length <= 1) {
    const options = toOptions(args[0]);
    args = [options.buffer ?? Buffer.alloc(DEFAULT_READ_BYTES), options];
  }
  return [calls[name](fd, ...args), args[0]];
}

export function promiseTransfer(
  calls: Calls,
  name: string,
  fd: unknown,
  args: unknown[],
): Promise<object> {
  return new Promise((resolve) => {
    const [count, buffer] = transfer(calls, name, fd, args);
    resolve({ [TRANSFERS[name][0]]: count, [TRANSFERS[name][1]]: buffer });
  });
}

/** `copy` starts a `cp`, which may have to wait for its filter. */
export function callbackCalls(calls: Calls, copy: (...args: unknown[]) => Promise<void>): Calls {
  const forms: Record<string, Call> = {};
  for (const name in calls) {
    forms[name] = (...args) =>
      callBack(args.pop(), () => {
        if (name in TRANSFERS) return transfer(calls, name, args[0], args.slice(1));
        const result = calls[name](...args);
        return result === undefined ? [] : [result];
      });
  }
  for (const name in TRANSFERS) {
    const promised: Call = (fd, ...args) => promiseTransfer(calls, name, fd, args);
    Object.assign(forms[name], { [PROMISIFY]: promised });
  }
  const { close } = forms;
  forms.close = (fd, callback = rethrow) => close(fd, callback);
  forms.exists = (path, callback) => {
    const done = toFunction(callback, "cb");
    const found = calls.exists(path);
    queueMicrotask(() => done(found));
  };
  Object.assign(forms.exists, { [PROMISIFY]: (p: unknown) => Promise.resolve(calls.exists(p)) });
  forms.cp = (...args) => {
    const done = toFunction(args.pop(), "cb");
    const report = (error: unknown = null) => queueMicrotask(() => done(error));
    copy(...args).then(report, report);
  };
  return forms;
}

function rethrow(error: unknown): void {
  if (error) throw error;
}
