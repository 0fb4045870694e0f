/** What a library function sees of the server that runs it for another process. */
import { isRemoteDisk } from "../cluster/address.ts";
import { mountAt, type MountEntry, readMountTable } from "../host/mount_table.ts";
import { FsError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import { HammerFileSystem } from "../../core/hammer/filesystem.ts";
import { splitPath } from "../../core/fs/names.ts";
import { findPath, normalizePath, resolveParent } from "../../core/fs/paths.ts";
import type { Volume } from "../../core/fs/volume.ts";
import { fileIdentity } from "../images/volumes.ts";
import type { Location, MountServer } from "../images/access.ts";
import { canonical, readHostLink } from "../host/paths.ts";
import type { Mount, Server } from "./server.ts";

interface PathInMount {
  mount: Mount;
  entry: MountEntry;
  /** Within the PFS. */
  path: string;
}

/** What is known of the process that made a call. */
type CallerState = Pick<MountServer, "signal" | "umask" | "pause"> & { cwd: string };

export class CallContext implements MountServer {
  readonly signal: AbortSignal;
  readonly umask: number;
  readonly pause: () => Promise<void>;
  /** Whether the function has asked to write. */
  hasWritten = false;
  readonly #server: Server;
  readonly #cwd: string;
  /** The host's mounts, as they were when the call began. */
  readonly #table = readMountTable();

  constructor(server: Server, caller: CallerState) {
    this.#server = server;
    this.#cwd = caller.cwd;
    this.signal = caller.signal;
    this.umask = caller.umask;
    this.pause = () => caller.pause();
  }

  locate(text: string, follow = false): Location | undefined {
    const slash = /[^/]\/+$/.test(text) ? "/" : "";
    if (text === "" || isRemoteDisk(text)) return undefined;
    let found = this.#inMount(this.#resolve(text, follow));
    // A trailing slash follows a last symlink. The engine would follow it out of the mount.
    if (found && slash && isPart(found.mount)) found = this.#inMount(this.#resolve(text, true));
    if (!found) return undefined;
    const { mount: { spec }, entry: { mountPoint }, path } = found;
    const volumes = [...this.#server.disk.paths];
    const exact = path === "/" ? path : path + slash;
    return { text, volumes, pfs: spec.pfs, path: exact, bare: false, mountPoint };
  }

  /** Throws for a path that leads into or through one of the server's own mounts. */
  hostPath(path: string): string {
    const absolute = path.startsWith("/") ? path : `${this.#cwd}/${path}`;
    this.#server.ownPaths.check(absolute, path, this.#table);
    return absolute;
  }

  open({ mountPoint }: Location, writable: boolean): Volume {
    if (writable) {
      if (this.#server.disk.failure) throw this.#server.disk.failure;
      const found = this.#inMount(mountPoint!);
      // A slave is read-only to programs but not to its mirror, so the mount's options decide.
      const isClosed = found?.mount.spec.readOnly || this.#server.disk.volume.readOnly;
      if (isClosed) throw new FsError("EROFS", `${mountPoint} is mounted read-only`);
      this.hasWritten = true;
      for (const { session } of this.#server.mounts) session.nodes.epoch++;
    }
    return this.#server.disk.volume;
  }

  holds(volumes: readonly string[]): boolean {
    const identify = (paths: readonly string[]): string => paths.map(fileIdentity).sort().join();
    return identify(volumes) === identify(this.#server.disk.paths);
  }

  mountPointOf(fs: FileSystem): string | undefined {
    return [...this.#server.mounts].find(({ session }) => session.nodes.fs === fs)?.spec.mountPoint;
  }

  isPfsBusy(id: number): boolean {
    return [...this.#server.mounts].some(({ session: { nodes } }) => {
      const { fs, root } = nodes;
      return fs instanceof HammerFileSystem && [...nodes.all()].some((node) => {
        if (node.opens <= 0 && node !== root) return false;
        try {
          return fs.identify(node.ino).pfs === id;
        } catch (error) {
          if (error instanceof FsError) return false;
          throw error;
        }
      });
    });
  }

  measureDevices(): void {
    this.#server.disk.measureDevices();
  }

  /** Walks as the kernel would, but asks the engine about whatever lies in our own mounts. */
  #resolve(text: string, follow: boolean): string {
    const path = text.replace(/(?<=[^/])\/+$/, "");
    return canonical(path, (link, isLast) => {
      const found = this.#inMount(link);
      if (!found) return readHostLink(link, this.#server.ownPaths.host);
      if (!isInside(found, link === found.entry.mountPoint)) {
        throw new FsError("ENOENT").during("open", text);
      }
      return isLast && !follow || link === found.entry.mountPoint ? undefined : linkAt(found);
    }, () => this.#cwd);
  }

  #inMount(path: string): PathInMount | undefined {
    const entry = mountAt(this.#table, path);
    const mount = entry && [...this.#server.mounts].find(({ id }) => id === entry.id);
    if (!mount) return undefined;
    const { path: base, asOf } = mount.spec;
    const below = `${asOf ? `@@${asOf}` : ""}/${entry.root}/${path.slice(entry.mountPoint.length)}`;
    return { mount, entry, path: normalizePath(`${base}/${below}`) };
  }
}

/** Whether the mount shows less than a whole HAMMER file system, or a whole HAMMER2 PFS. */
function isPart({ session: { nodes: { top } } }: Mount): boolean {
  return top.fs instanceof HammerFileSystem ? !top.isWhole : top.ino !== top.fs.root;
}

/** Whether the mount shows the path, given that it shows the directory above. */
function isInside({ mount, entry, path }: PathInMount, isTop: boolean): boolean {
  const { nodes } = mount.session;
  if (!isPart(mount)) return true;
  try {
    // The mounted directory may have been renamed through another mount, and its name reused.
    if (isTop) return entry.root !== "/" || findPath(nodes.fs, path)?.ino === nodes.root.ino;
    if (!nodes.isView(splitPath(path)[1])) return true;
    const { directory, name } = resolveParent(nodes.fs, path);
    return nodes.lookup(directory, name) !== undefined;
  } catch (error) {
    if (error instanceof FsError) return false;
    throw error;
  }
}

/** A symlink's target. In a mount of a whole HAMMER, those to `@@` names are left to the engine. */
function linkAt({ mount: { session: { nodes: { top } } }, path }: PathInMount): string | undefined {
  try {
    const entry = findPath(top.fs, path, { follow: false });
    const target = entry?.type === "symlink" ? top.fs.readlink(entry.ino) : undefined;
    return top.isWhole && target?.startsWith("@@") ? undefined : target;
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
}
