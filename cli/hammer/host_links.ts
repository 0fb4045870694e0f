/** Links to snapshots in a directory of the host, outside the file system that they lead into. */
import { system } from "../../backends/host/host.ts";
import { splitHostPath } from "../../backends/host/staging.ts";
import { closing, type HostDirectory, temporaryName } from "../../backends/host/system.ts";
import { pfsSuffix, splitTarget } from "../../core/hammer/admin/links.ts";
import { FsError } from "../../core/fs/errors.ts";
import type { KeptMoment } from "../../core/hammer/api.ts";
import { joinPath } from "../../core/fs/names.ts";
import { invocation } from "../invocation.ts";
import { workingDirectory } from "../../backends/host/paths.ts";

export interface HostLink extends KeptMoment {
  /** The location that it is a snapshot of. */
  subject: string;
}

/** In the server of a mount, a path that leads into the mount is refused, and a name alone is not. */
export function inParent<T>(path: string, use: (directory: HostDirectory, name: string) => T): T {
  const [parent, name] = splitHostPath(path);
  return closing(system().cwd.openDirectory(parent, true), (directory) => use(directory, name));
}

export function readHostLink(path: string): HostLink | undefined {
  return inParent(path, (directory, name) => {
    const stat = directory.stat(name);
    const target = stat?.type === "symlink" ? splitTarget(directory.readlink(name)) : undefined;
    if (!target) return undefined;
    const { prefix, tid, pfs } = target;
    const place = prefix.startsWith("/") ? prefix : joinPath(splitHostPath(path)[0], prefix);
    const subject = pfs === undefined ? place : joinPath(place, pfsSuffix(pfs));
    return { subject, tid, timeUs: Math.min(stat!.ctimeUs, stat!.mtimeUs) };
  });
}

export function readHostLinks(directory: string): HostLink[] {
  return closing(system().cwd.openDirectory(directory, true), (opened) => opened.list()).sort()
    .flatMap((name) => readHostLink(joinPath(directory, name)) ?? []);
}

/** It takes the place of an earlier link, and is durable when this returns. */
export function writeHostLink(path: string, target: string): void {
  inParent(path, (directory, name) => {
    if ((directory.stat(name)?.type ?? "symlink") !== "symlink") {
      throw new FsError("EEXIST").during("symlink", path);
    }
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
