import type { Buffer } from "node:buffer";
import type { PathLike } from "node:fs";
import type { BlockDevice } from "../../device.ts";
import type { FileSystem } from "../../filesystem.ts";
import { createVolume, openVolume } from "../../formats.ts";
import type {
  CheckReport,
  CleanupReport,
  FormatOptions,
  Volume,
  VolumeOptions,
} from "../../volume.ts";
import type { Credentials } from "../access.ts";
import { installApi } from "./api.ts";
import { MAX_UINT32, toInteger, toPath } from "./arguments.ts";
import { invalidType } from "./errors.ts";
import { exportTree, importTree } from "./json.ts";
import { System } from "./system.ts";
import type { FileTree, FlatTree, NodeApi } from "./types.ts";

/** Who makes the calls. */
export interface UserOptions {
  /** Owns new files, and is bound by permissions unless it is 0. Default: 0. */
  uid?: number;
  /** Default: the same number as `uid`. */
  gid?: number;
  /** Supplementary groups. */
  groups?: readonly number[];
  /** Default: 0o022. */
  umask?: number;
}

export interface MountOptions extends UserOptions {
  /** The PFS or snapshot. Default: the only PFS other than LOCAL, else DATA, else ROOT. */
  pfs?: string;
}

// The constructor installs what the interface declares.
export interface HammerFs extends NodeApi {}

/** One PFS behind the API of node:fs. Every method also works when taken off the object. */
export class HammerFs {
  readonly #volume: Volume;
  readonly #system: System;
  readonly #options: MountOptions;
  /** The one whose `mount` made this one. Without a parent, this one owns the volume. */
  #parent: HammerFs | undefined;
  readonly #children = new Set<HammerFs>();
  #mounted = true;

  /** Takes over an open volume: `unmount` closes it. */
  constructor(volume: Volume, options: MountOptions = {}) {
    const umask = toInteger(options.umask ?? 0o022, "umask", 0, 0o777);
    this.#volume = volume;
    this.#options = { ...options };
    this.#system = new System(volume.mount(options.pfs), credentialsOf(options), umask);
    installApi(this, this.#system);
  }

  /** The whole file system: its devices, space and PFSs. */
  get volume(): Volume {
    return this.#volume;
  }

  /** This PFS by inode number, with no check of flags or permissions. */
  get inodes(): FileSystem {
    return this.#system.fs;
  }

  /** Makes every change so far durable, as one atomic step. */
  readonly commit = (): void => this.#system.call("commit", () => this.#volume.commit());

  /** Commits, and keeps the present state of this PFS as another. Returns that one's name. */
  readonly snapshot = (name?: string): string =>
    this.#system.call("snapshot", () => this.#volume.snapshot(this.inodes.name, name));

  /** A PFS or snapshot of the same volume, for the same user unless `user` names another. */
  readonly mount = (pfs: string, user: UserOptions = {}): HammerFs =>
    this.#system.call("mount", () => {
      const inherited = user.uid === undefined ? this.#options : { umask: this.#options.umask };
      const child = new HammerFs(this.#volume, { ...inherited, ...user, pfs });
      child.#parent = this;
      this.#children.add(child);
      return child;
    });

  /** Commits, and frees the space of whatever was deleted or overwritten. */
  readonly cleanup = (): CleanupReport =>
    this.#system.call("cleanup", () => this.#volume.cleanup());

  /** Commits, and verifies the whole volume. */
  readonly check = (): CheckReport => this.#system.call("check", () => this.#volume.check());

  /**
   * Closes all descriptors, unmounts whatever `mount` returned, and commits. Unless `mount` made
   * this one, it also closes the devices. Unmounting twice does nothing.
   */
  readonly unmount = (): void => {
    if (!this.#mounted) return;
    this.#detach();
    if (this.#parent) this.#volume.commit();
    else this.#volume.close();
  };

  [Symbol.dispose](): void {
    this.unmount();
  }

  /**
   * The files and empty directories at or below `paths` (default: all), added to `json`. The keys
   * are absolute unless `relative`; the contents are read as UTF-8 unless `asBuffer`.
   */
  readonly toJSON = <AsBuffer extends boolean = false>(
    paths?: PathLike | readonly PathLike[],
    json: FlatTree<AsBuffer extends true ? Buffer : string> = {},
    relative = false,
    asBuffer?: AsBuffer,
  ): FlatTree<AsBuffer extends true ? Buffer : string> => {
    for (const path of Array.isArray(paths) ? paths : [paths ?? "/"]) {
      exportTree(this.#system, toPath(path), json, relative, asBuffer ?? false);
    }
    return json;
  };

  /** Writes files and makes directories, with any that are missing above them. */
  readonly fromJSON = (tree: FileTree, directory: PathLike = "/"): void => {
    importTree(this.#system, tree, toPath(directory));
  };

  #detach(): void {
    for (const child of this.#children) child.#detach();
    if (this.#parent) this.#parent.#children.delete(this);
    this.#mounted = false;
    this.#system.shutDown();
  }
}

function credentialsOf({ uid = 0, gid = uid, groups = [] }: UserOptions): Credentials {
  const id = (value: number, name: string) => toInteger(value, name, 0, MAX_UINT32);
  if (!Array.isArray(groups)) throw invalidType("groups", "an instance of Array", groups);
  return { uid: id(uid, "uid"), gid: id(gid, "gid"), groups: groups.map((g) => id(g, "groups")) };
}

/** Gives the root of a new file system to its user, who could otherwise create nothing in it. */
export function giveRootToUser({ inodes }: HammerFs, options: UserOptions): void {
  const { uid, gid } = credentialsOf(options);
  if (uid !== 0 || gid !== 0) inodes.setAttributes(inodes.root, { uid, gid });
}

function toDevices(devices: BlockDevice | readonly BlockDevice[]): BlockDevice[] {
  const list = [devices].flat();
  if (list.every((device) => typeof device?.read === "function" && device.size >= 0)) return list;
  throw invalidType("devices", "a BlockDevice or an array of them", devices);
}

/** Makes a file system on the devices, in place of whatever they hold, and commits it. */
export function format(
  devices: BlockDevice | readonly BlockDevice[],
  options: FormatOptions & MountOptions = {},
): HammerFs {
  const fs = new HammerFs(createVolume(toDevices(devices), options), options);
  giveRootToUser(fs, options);
  fs.commit();
  return fs;
}

/** Opens the file system on the devices. If that fails, they are left open. */
export function open(
  devices: BlockDevice | readonly BlockDevice[],
  options: VolumeOptions & MountOptions = {},
): HammerFs {
  return new HammerFs(openVolume(toDevices(devices), options), options);
}
