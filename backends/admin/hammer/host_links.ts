/** Symlinks to snapshots that lie in a directory of the host, outside the file system itself. */
import { FsError } from "../../../core/fs/errors.ts";
import { joinPath } from "../../../core/fs/names.ts";
import { pfsSuffix, splitTarget } from "../../../core/hammer/admin/links.ts";
import type { KeptMoment } from "../../../core/hammer/api.ts";
import { system } from "../../host/host.ts";
import { splitHostPath } from "../../host/staging.ts";
import { closing, type HostDirectory, temporaryName } from "../../host/system.ts";
import { type AccessOptions, hostPath } from "../../images/access.ts";

export interface HostLink extends KeptMoment {
  /** The location that it is a snapshot of. */
  subject: string;
}

/**
 * Reaches a link through its directory. A mount's server refuses every path that leads into its
 * mount, as the path of such a link does, but it may use a name in a directory that is open.
 */
export function inParent<T>(
  path: string,
  options: AccessOptions,
  use: (directory: HostDirectory, name: string) => T,
): T {
  const [parent, name] = splitHostPath(path);
  return closing(openDirectory(parent, options), (directory) => use(directory, name));
}

/** Undefined unless the path is a symlink to a snapshot. */
export function readHostLink(path: string, options: AccessOptions): HostLink | undefined {
  return inParent(path, options, (directory, name) => {
    const stat = directory.stat(name);
    const target = stat?.type === "symlink" ? splitTarget(directory.readlink(name)) : undefined;
    if (!stat || !target) return undefined;
    const { prefix, tid, pfs } = target;
    const place = prefix.startsWith("/") ? prefix : joinPath(splitHostPath(path)[0], prefix);
    const subject = pfs === undefined ? place : joinPath(place, pfsSuffix(pfs));
    return { subject, tid, timeUs: Math.min(stat.ctimeUs, stat.mtimeUs) };
  });
}

export function readHostLinks(directory: string, options: AccessOptions): HostLink[] {
  return closing(openDirectory(directory, options), (opened) => opened.list()).sort()
    .flatMap((name) => readHostLink(joinPath(directory, name), options) ?? []);
}

/** The link takes the place of an earlier one, and is durable when this returns. */
export function writeHostLink(path: string, target: string, options: AccessOptions): void {
  inParent(path, options, (directory, name) => {
    if ((directory.stat(name)?.type ?? "symlink") !== "symlink") {
      throw new FsError("EEXIST").during("symlink", path);
    }
    const draft = temporaryName();
    directory.symlink(draft, target);
    directory.rename(draft, name);
    directory.sync();
  });
}

function openDirectory(path: string, options: AccessOptions): HostDirectory {
  return system().cwd.openDirectory(hostPath(path, options), true);
}
