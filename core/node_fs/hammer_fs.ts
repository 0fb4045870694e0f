/**
 * `HammerFs`, which offers the API of node:fs on one PFS (pseudo file system: one of the separate
 * trees in a volume), and the functions that make and open one.
 */
import type { Buffer } from "node:buffer";
import type { PathLike } from "node:fs";
import type { BlockDevice } from "../device/device.ts";
import { InputError } from "../fs/errors.ts";
import type { FileSystem } from "../fs/filesystem.ts";
import { createVolume, type OpenOptions, openVolume } from "../formats.ts";
import type {
  CheckReport,
  CleanupReport,
  FormatOptions,
  Volume,
  VolumeOptions,
} from "../fs/volume.ts";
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

/** Which PFS a `HammerFs` shows, and to which user. */
export interface MountOptions extends UserOptions, Pick<VolumeOptions, "onWarning"> {
  /**
   * The PFS or snapshot. Default: on a new file system the first label, and otherwise the only PFS
   * other than LOCAL, else DATA, else ROOT.
   */
  pfs?: string;
}

/** The members of node:fs, which the constructor installs. */
export interface HammerFs extends NodeApi {}

/** One PFS behind the API of node:fs. Every method also works when taken off the object. */
export class HammerFs {
  readonly #volume: Volume;
  readonly #system: System;
  readonly #user: Required<UserOptions>;
  readonly #onWarning: MountOptions["onWarning"];
  /** The instance whose `mount` made this one. An instance without a parent owns the volume. */
  #parent: HammerFs | undefined;
  readonly #children = new Set<HammerFs>();
  #mounted = true;

  /** Takes over an open volume: `unmount` closes it. */
  constructor(volume: Volume, options: MountOptions = {}) {
    this.#volume = volume;
    this.#user = userOf(options);
    this.#system = new System(
      volume.mount(options.pfs),
      this.#user,
      this.#user.umask,
      options.onWarning,
    );
    this.#onWarning = options.onWarning;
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
      const inherited = user.uid === undefined ? this.#user : { umask: this.#user.umask };
      const child = new HammerFs(this.#volume, {
        ...inherited,
        ...user,
        pfs,
        onWarning: this.#onWarning,
      });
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

  /** Unmounts at the end of a `using` block. */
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

  /** Throws once this has been unmounted, naming `syscall` in the error. */
  protected checkMounted(syscall: string): void {
    this.#system.call(syscall, () => {});
  }

  #detach(): void {
    for (const child of this.#children) child.#detach();
    if (this.#parent) this.#parent.#children.delete(this);
    this.#mounted = false;
    this.#system.shutDown();
  }
}

/** Checks the options and fills in their defaults. */
function userOf(options: UserOptions): Required<UserOptions> {
  const { uid = 0, gid = uid, groups = [], umask = 0o022 } = options;
  const id = (value: number, name: string) => toInteger(value, name, 0, MAX_UINT32);
  if (!Array.isArray(groups)) throw invalidType("groups", "an instance of Array", groups);
  return {
    uid: id(uid, "uid"),
    gid: id(gid, "gid"),
    groups: groups.map((group) => id(group, "groups")),
    umask: toInteger(umask, "umask", 0, 0o777),
  };
}

/**
 * Makes a volume, not yet committed, and names the PFS to mount. That one's root goes to the user,
 * who could otherwise create nothing in it.
 */
export function createFor(
  devices: readonly BlockDevice[],
  options: FormatOptions & MountOptions,
): [Volume, MountOptions] {
  // Making a volume erases the one before, so a bad option must be found first.
  const user = userOf(options);
  const labels = [options.label ?? "DATA"].flat();
  const { pfs = labels[0] } = options;
  if (!labels.includes(pfs)) throw new InputError(`PFS '${pfs}' is not among the labels`);
  const volume = createVolume(devices, options);
  if (user.uid !== 0 || user.gid !== 0) {
    const fs = volume.mount(pfs);
    fs.setAttributes(fs.root, { uid: user.uid, gid: user.gid });
  }
  return [volume, { ...user, pfs, onWarning: options.onWarning }];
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
  const fs = new HammerFs(...createFor(toDevices(devices), options));
  fs.commit();
  return fs;
}

/** Opens the file system on the devices, which may be whole disks. If that fails, they are left open. */
export function open(
  devices: BlockDevice | readonly BlockDevice[],
  options: OpenOptions & MountOptions = {},
): HammerFs {
  return new HammerFs(openVolume(toDevices(devices), options), options);
}
