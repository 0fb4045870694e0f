/**
 * Keeps a server from using a path in its own mounts. Its one thread would wait for an answer that
 * only that thread can give, and every program that uses the mount would hang with it.
 */
import { FsError } from "../../core/fs/errors.ts";
import { system, useSystem } from "../host/host.ts";
import { mountAt, type MountEntry, readMountTable } from "../host/mount_table.ts";
import { canonical, readHostLink } from "../host/paths.ts";
import type { HostDirectory } from "../host/system.ts";

/** For each method, which of its arguments are paths, where that is not only the first. */
const PATH_ARGUMENTS: Record<string, number[]> = { rename: [0, 1], link: [0, 2], openUnnamed: [] };

export class OwnPaths {
  /** The host's files, without the guard. */
  readonly host: HostDirectory = system().cwd;
  readonly #system = system();
  readonly #isOwn: (mountId: string) => boolean;

  /** Until `release`, every call that this process makes through `system().cwd` is checked. */
  constructor(isOwn: (mountId: string) => boolean) {
    this.#isOwn = isOwn;
    const cwd: HostDirectory = new Proxy(this.host, {
      get: (target, name: keyof HostDirectory): unknown => {
        const member = target[name];
        if (typeof member !== "function") return member;
        return (...args: unknown[]): unknown => {
          for (const i of PATH_ARGUMENTS[name] ?? [0]) {
            if (typeof args[i] === "string") this.#checkCall(args[i]);
          }
          return Reflect.apply(member, target, args.map((arg) => arg === cwd ? target : arg));
        };
      },
    });
    useSystem({ ...this.#system, cwd });
  }

  release(): void {
    useSystem(this.#system);
  }

  /** Throws EBUSY if the absolute path leads into or through one of the server's mounts. */
  check(path: string, shownAs: string = path, table: MountEntry[] = readMountTable()): void {
    canonical(path, (link) => {
      if (!this.#isOwn(mountAt(table, link)?.id ?? "")) return readHostLink(link, this.host);
      throw new FsError("EBUSY", "is in the mount that runs this command; name a place outside it")
        .during("open", shownAs);
    }, () => "/");
  }

  #checkCall(path: string): void {
    // The mount table is itself read from /proc, and the name of a remote disk is no host path.
    if (/^(\/proc\/|\w+:\/\/|$)/.test(path)) return;
    // The server's working directory is not its caller's, so the path would name another file.
    if (!path.startsWith("/")) {
      throw new Error(`a mount's server was given the relative path ${path}`);
    }
    this.check(path);
  }
}
