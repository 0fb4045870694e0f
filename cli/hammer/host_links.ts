/** Links to snapshots in a directory of the host, outside the file system that they lead into. */
import { host, system } from "../../backends/host/host.ts";
import { splitHostPath } from "../../backends/host/staging.ts";
import { closing, temporaryName } from "../../backends/host/system.ts";
import { splitTarget } from "../../core/admin/links.ts";
import { FsError } from "../../core/errors.ts";
import type { KeptMoment } from "../../core/hammer/api.ts";
import { joinPath } from "../../core/names.ts";
import { invocation } from "../invocation.ts";
import { workingDirectory } from "../mount/host_paths.ts";

export interface HostLink extends KeptMoment {
  /** The location that it is a snapshot of. */
  subject: string;
}

export function readHostLink(path: string): HostLink | undefined {
  const stat = host.lstat(path);
  const target = stat?.type === "symlink" ? splitTarget(system().cwd.readlink(path)) : undefined;
  if (!target) return undefined;
  const { prefix, tid, pfs } = target;
  const place = prefix.startsWith("/") ? prefix : joinPath(splitHostPath(path)[0], prefix);
  const subject = pfs === undefined ? place : joinPath(place, `@@PFS${`${pfs}`.padStart(5, "0")}`);
  return { subject, tid, timeUs: Math.min(stat!.ctimeUs, stat!.mtimeUs) };
}

export function readHostLinks(directory: string): HostLink[] {
  return closing(system().cwd.openDirectory(directory, true), (opened) => opened.list()).sort()
    .flatMap((name) => readHostLink(joinPath(directory, name)) ?? []);
}

/** It takes the place of an earlier link, and is durable when this returns. */
export function writeHostLink(path: string, target: string): void {
  if ((host.lstat(path)?.type ?? "symlink") !== "symlink") {
    throw new FsError("EEXIST").during("symlink", path);
  }
  const [parent, name] = splitHostPath(path);
  closing(system().cwd.openDirectory(parent, true), (directory) => {
    const draft = temporaryName();
    directory.symlink(draft, target);
    directory.rename(draft, name);
    directory.sync();
  });
}

export function absolute(path: string): string {
  const resolved = invocation().hostPath(path);
  return resolved.startsWith("/") ? resolved : joinPath(workingDirectory(), resolved);
}
