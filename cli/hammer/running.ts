/**
 * The cleanups that are running. Each holds a lock on a file in the temporary directory, and stops
 * once that is gone. Unlike a signal, this cannot hit a process that has taken over an old id, and
 * it also reaches a cleanup that runs inside the server of a mount.
 */
import { host, system } from "../../backends/host/host.ts";
import { lockForWriting } from "../../backends/host/staging.ts";
import { closing, type HostFile } from "../../backends/host/system.ts";
import { FsError, hasCode } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { invocation } from "../invocation.ts";
import { describeError, print, warn } from "../framework/output.ts";

const MARK = /^hammerfs\.cleanup\.(\d+)\.[0-9a-f]+$/;
const POLL_MS = 100;

export function temporaryDirectory(): string {
  return invocation().env("TMPDIR") || "/tmp";
}

export async function whileAbortable<T>(
  body: (isAborted: () => boolean) => Promise<T>,
): Promise<T> {
  const name = `hammerfs.cleanup.${Deno.pid}.${crypto.randomUUID().slice(0, 8)}`;
  const path = joinPath(temporaryDirectory(), name);
  let file: HostFile;
  try {
    file = system().cwd.open(path, { create: 0o600 });
    lockForWriting(file, path);
  } catch (error) {
    if (!(error instanceof FsError)) throw error;
    warn(`warning: abort-cleanup will not reach this cleanup: ${describeError(error)}`);
    return await body(() => false);
  }
  let [isGone, due] = [false, 0];
  try {
    return await body(() => {
      if (isGone || performance.now() < due) return isGone;
      due = performance.now() + POLL_MS;
      return isGone = !host.lstat(path);
    });
  } finally {
    file.close();
    if (host.lstat(path)) system().cwd.unlink(path);
  }
}

export function abortCleanup(): void {
  closing(system().cwd.openDirectory(temporaryDirectory(), true), (directory) => {
    for (const name of directory.list()) {
      const stat = MARK.test(name) ? directory.stat(name) : undefined;
      if (stat?.type !== "file" || (host.uid() !== 0 && stat.uid !== host.uid())) continue;
      try {
        const isStale = closing(directory.open(name, { write: true }), (file) => file.tryLock());
        directory.unlink(name);
        if (!isStale) print(`Terminated cleanup process ${MARK.exec(name)![1]}`);
      } catch (error) {
        // It has just ended by itself.
        if (!hasCode(error, "ENOENT")) throw error;
      }
    }
  });
}
