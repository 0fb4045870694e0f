/**
 * Lets one process stop the cleanups of others. Each cleanup holds a lock on a marker file in the
 * temporary directory, and stops once that file is gone. Unlike a signal, this cannot hit a process
 * that has taken over an old process id.
 */
import { describeError, FsError, hasCode } from "../../../core/fs/errors.ts";
import { joinPath } from "../../../core/fs/names.ts";
import { host, system } from "../../host/host.ts";
import { lockForWriting } from "../../host/staging.ts";
import { closing, type HostFile } from "../../host/system.ts";
import type { AccessOptions } from "../../images/access.ts";
import { temporaryDirectory } from "./administer.ts";

const MARKER = /^hammerfs\.cleanup\.(\d+)\.[0-9a-f]+$/;
const POLL_MS = 100;

/** Runs `body` with a signal that `abortCleanups` aborts. */
export async function whileAbortable<T>(
  { onWarning }: AccessOptions,
  body: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { pid } = globalThis.Deno ?? globalThis.process;
  const suffix = Math.floor(Math.random() * 2 ** 32).toString(16);
  const path = joinPath(temporaryDirectory(), `hammerfs.cleanup.${pid}.${suffix}`);
  const controller = new AbortController();
  let file: HostFile;
  try {
    file = system().cwd.open(path, { create: 0o600 });
    lockForWriting(file, path);
  } catch (error) {
    if (!(error instanceof FsError)) throw error;
    onWarning?.(`abort-cleanup will not reach this cleanup: ${describeError(error)}`);
    return await body(controller.signal);
  }
  const timer = setInterval(() => isThere(path) || controller.abort(), POLL_MS);
  try {
    return await body(controller.signal);
  } finally {
    clearInterval(timer);
    file.close();
    if (isThere(path)) system().cwd.unlink(path);
  }
}

/** An error must not escape from a timer, so a marker that cannot be looked at counts as gone. */
function isThere(path: string): boolean {
  try {
    return host.lstat(path) !== undefined;
  } catch (error) {
    if (error instanceof FsError) return false;
    throw error;
  }
}

/**
 * Stops this user's running cleanups or, for root, everyone's, as far as they share TMPDIR. Each
 * keeps its place for its next run. Returns the ids of their processes.
 */
export function abortCleanups(): number[] {
  const pids: number[] = [];
  closing(system().cwd.openDirectory(temporaryDirectory(), true), (directory) => {
    for (const name of directory.list()) {
      const pid = MARKER.exec(name)?.[1];
      const stat = pid === undefined ? undefined : directory.stat(name);
      if (stat?.type !== "file" || (host.uid() !== 0 && stat.uid !== host.uid())) continue;
      try {
        const isStale = closing(directory.open(name, { write: true }), (file) => file.tryLock());
        directory.unlink(name);
        if (!isStale) pids.push(Number(pid));
      } catch (error) {
        // The cleanup has just ended by itself.
        if (!hasCode(error, "ENOENT")) throw error;
      }
    }
  });
  return pids;
}
