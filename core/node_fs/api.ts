/** Assembles the synchronous, callback, promise and stream functions of node:fs on one object. */
import { callbackCalls, deferrableCalls } from "./callbacks.ts";
import { constants } from "./constants.ts";
import { Copy } from "./copy.ts";
import { Dir, Dirent } from "./dir.ts";
import { fileCalls } from "./file_calls.ts";
import { pathCalls } from "./path_calls.ts";
import { promiseCalls } from "./promises.ts";
import { Stats } from "./stats.ts";
import { createReadStream, createWriteStream } from "./streams.ts";
import type { System } from "./system.ts";
import { type NodeApi, PROMISED, UNPROMISED } from "./types.ts";

const NAMES = [...PROMISED, ...UNPROMISED].map((name) => [name, `${name}Sync`]);

/** Gives `target` the members of `NodeApi`. All are its own, and none needs `this`. */
export function installApi(target: NodeApi, system: System): void {
  const api = target as unknown as Record<string, unknown>;
  const sync = { ...pathCalls(system), ...fileCalls(system) };
  const deferrable = deferrableCalls(sync);
  const copy = (from: unknown, to: unknown, options: unknown) =>
    new Copy(system, from, to, options).run();
  const callbacks = callbackCalls(deferrable, copy);
  Object.assign(sync.realpath, { native: sync.realpathNative });
  Object.assign(callbacks.realpath, { native: callbacks.realpathNative });
  for (const [name, syncName] of NAMES) {
    api[name] = callbacks[name];
    api[syncName] = sync[name];
  }
  Object.assign(api, {
    chflagsSync: sync.chflags,
    mknodSync: sync.mknod,
    createReadStream: (path: unknown, options: unknown) => createReadStream(sync, path, options),
    createWriteStream: (path: unknown, options: unknown) => createWriteStream(sync, path, options),
    promises: promiseCalls(deferrable, copy),
    constants,
    Stats,
    Dirent,
    Dir,
  });
}
