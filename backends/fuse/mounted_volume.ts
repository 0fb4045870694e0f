/** The volume that a server keeps open for all its mounts. */
import { isRemoteDisk } from "../cluster/address.ts";
import { mountPfs } from "../cluster/remote.ts";
import { terminated } from "../host/fuse_mount.ts";
import { host } from "../host/host.ts";
import { C, errno, libc } from "../host/libc.ts";
import { mountLibc } from "../host/libc_mount.ts";
import { inUse } from "../host/mount_table.ts";
import { type BlockDevice, ForwardingDevice } from "../../core/device/device.ts";
import { findVolumes } from "../../core/disk/find.ts";
import { about, FsError, HammerfsError, InputError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import { openVolume } from "../../core/formats.ts";
import { HammerFileSystem } from "../../core/hammer/filesystem.ts";
import { numberedName } from "../../core/hammer/engine/pfs.ts";
import { HammerVolume } from "../../core/hammer/volume.ts";
import { Hammer2Volume } from "../../core/hammer2/volume.ts";
import { realPath, resolvePath } from "../../core/fs/paths.ts";
import type { Volume } from "../../core/fs/volume.ts";
import { openWholeDevices } from "../images/volumes.ts";
import type { Root } from "./kernel/bounds.ts";
import { fileIdOf, FIRST_SYNTHETIC_INO } from "./kernel/nodes.ts";
import type { SharedOptions } from "./options.ts";
import type { MountSpec } from "./mount_spec.ts";

const LOCK_SH = 1;
const EBUSY = 16;

export class MountedVolume {
  readonly paths: readonly string[];
  readonly shared: SharedOptions;
  volume!: Volume;
  /** Why writing has stopped, once `noticeFailure` has seen that it has. */
  failure: Error | undefined;
  /** The volume that failed. It stays open, to keep other writers out. */
  #failed: Volume | undefined;
  readonly #partitions: MountSpec["partitions"];
  readonly #warn: (message: string) => void;
  #disks: GrowingDevice[] = [];
  /** Our own descriptors of the images and devices. While we only read, they keep writers out. */
  #holds: number[] = [];
  #writingBack: Promise<unknown> | undefined;

  constructor(spec: MountSpec, warn: (message: string) => void) {
    this.paths = spec.volumes;
    this.shared = spec.shared;
    this.#partitions = spec.partitions;
    this.#warn = warn;
    this.#open(!!spec.readOnly);
    for (const path of spec.readOnly ? this.paths.filter(isRemoteDisk) : []) {
      warn(
        `${path} can be written from elsewhere, which this mount will not follow: ` +
          "it then shows old files or fails to read them, until it is mounted again",
      );
    }
  }

  /** Throws unless the spec's mount can be made from this volume as it is open. */
  check(spec: MountSpec): void {
    const { type } = this.volume;
    const format = type.toUpperCase();
    if ((spec.type ?? type) !== type) {
      throw new InputError(`${this.paths[0]} is a ${format} file system; use mount_${type}`);
    }
    const foreign = type === "hammer"
      ? { local: spec.local, header: spec.shared.header, ...storageOptions(spec.shared) }
      : { asof: spec.asOf, nohistory: spec.shared.noHistory, fsync_mode: spec.shared.fsyncMode };
    const [name] = Object.entries(foreign).find(([, value]) => value !== undefined) ?? [];
    if (name) throw new InputError(`${format} has no mount option ${name}`);

    const differs = Object.entries(spec.shared)
      .some(([key, value]) => value !== this.shared[key as keyof SharedOptions]);
    if (differs || spec.shared.header !== this.shared.header) {
      throw inUse(
        this.paths[0],
        "mounted",
        "its mounts share the options that are not the kernel's",
      );
    }
    if (spec.partitions.some((id, i) => id && id !== this.#partitions[i])) {
      throw inUse(this.paths[0], "mounted", "one partition of a disk can be mounted at a time");
    }
  }

  fileSystem({ pfs, local }: Pick<MountSpec, "pfs" | "local">): FileSystem {
    return local ? this.volume.mount(pfs) : mountPfs(this.volume, pfs);
  }

  /** The spec with a PFS and a path that no later label or symlink can redirect. */
  pin(wanted: MountSpec): MountSpec {
    const { fs, ino } = this.rootOf(wanted);
    const { pfs, object } = fileIdOf(fs, ino);
    const isWhole = wanted.pfs === undefined && pfs === 0 && object === fs.root;
    return { ...wanted, pfs: lastingName(fs), path: realPath(fs, wanted.path), isWhole };
  }

  rootOf({ pfs, local, path, asOf, source, isWhole = false }: MountSpec): Root {
    const fs = about(source, () => this.fileSystem({ pfs, local }));
    const now = about(source, () => resolvePath(fs, path));
    const root = asOf && now.type === "directory" ? fs.lookup(now.ino, `@@${asOf}`) : now;
    if (!root) throw new FsError("ENOENT", `${source} has nothing as of ${asOf}`);
    if (root.type !== "directory") throw new FsError("ENOTDIR").during("mount", source);
    return { fs, ino: root.ino, isWhole };
  }

  /**
   * A mount's root after the volume was reopened, or a mirror has advanced a slave. A directory of
   * the present stays the root even if it is renamed. A slave's is found by the pinned path.
   */
  follow(spec: MountSpec, old: Root, isSlave: boolean): Root {
    const fs = this.fileSystem(spec);
    if (fs === old.fs && (!isSlave || spec.asOf !== undefined)) return old;
    if (!isSlave && old.ino < FIRST_SYNTHETIC_INO) return { ...old, fs };
    if (realPath(fs, spec.path) === spec.path) return this.rootOf(spec);
    throw new FsError(
      "ENOENT",
      `${spec.source} has become a symlink, which the mount does not follow`,
    );
  }

  /**
   * Returns true, once, if a device error has ended all writing. What was not committed is then lost,
   * so the volume is opened again to read what the devices hold. Every `Root` must be found afresh.
   */
  noticeFailure(): boolean {
    const { volume } = this;
    const hasMedia = volume instanceof HammerVolume || volume instanceof Hammer2Volume;
    if (this.failure || volume.readOnly || !hasMedia || !volume.media.failure) return false;
    this.failure = volume.media.failure;
    try {
      this.#openVolume(openWholeDevices(this.paths, { readOnly: true }), true);
      this.#failed = volume;
    } catch (error) {
      // Devices that cannot even be read leave only what is in memory.
      if (!(error instanceof HammerfsError)) throw error;
    }
    return true;
  }

  /** Reopens a volume that was only being read. Every `Root` must then be found afresh. */
  makeWritable(): void {
    this.#release();
    const old = this.volume;
    try {
      this.#open(false);
    } catch (error) {
      this.#hold(true);
      throw error;
    }
    old.abandon();
  }

  measureDevices(): void {
    this.volume.commit();
    for (const disk of this.#disks) disk.measure();
  }

  /** Has the host write what it has cached, on another thread, so that a commit finds little left. */
  writeBack(): Promise<unknown> {
    return this.#writingBack ??= Promise.all(
      this.#holds.map((fd) => mountLibc().fdatasyncLater(fd)),
    ).finally(() => this.#writingBack = undefined);
  }

  close(): void {
    try {
      this.volume.close();
      this.#failed?.close();
    } finally {
      this.#release();
    }
  }

  #open(readOnly: boolean): void {
    const opened = openWholeDevices(this.paths, { readOnly });
    try {
      this.#openVolume(opened, readOnly, () => this.#hold(readOnly));
    } catch (error) {
      this.#release();
      throw error;
    }
  }

  /** Closes the devices if it fails. */
  #openVolume(opened: BlockDevice[], readOnly: boolean, prepare?: () => void): void {
    const onWarning = this.#warn;
    const disks = opened.map((disk, i) => new GrowingDevice(disk, this.paths[i]));
    try {
      prepare?.();
      const partition = this.#partitions.map((id) => id ?? undefined);
      const devices = findVolumes(disks, { partition, onWarning });
      const options = { ...this.shared, readOnly, onWarning };
      this.volume = about(this.paths.join(":"), () => openVolume(devices, options));
      this.#disks = disks;
    } catch (error) {
      for (const disk of disks) disk.close();
      throw error;
    }
    this.volume.warnings.forEach(onWarning);
  }

  #hold(excludesWriters: boolean): void {
    for (const path of this.paths) {
      const type = host.stat(path)?.type;
      if (!type) continue;
      const name = terminated(type === "directory" ? `${path}/lock` : path);
      const claim = excludesWriters && type === "block" ? C.O_EXCL : 0;
      const fd = libc.openat(C.AT_FDCWD, name, C.O_CLOEXEC | claim, 0);
      if (fd >= 0) this.#holds.push(fd);
      const isTaken = fd < 0
        ? errno() === EBUSY
        : excludesWriters && !claim && libc.flock(fd, LOCK_SH | C.LOCK_NB) < 0 &&
          errno() === C.EAGAIN;
      if (isTaken) throw inUse(path, "being written by another program");
    }
  }

  #release(): void {
    for (const fd of this.#holds.splice(0)) libc.close(fd);
  }
}

/** A name for the PFS that stays good when its label changes, or another PFS is made. */
function lastingName(fs: FileSystem): string {
  if (!(fs instanceof HammerFileSystem)) return fs.name;
  const { pfs, asOf } = fs.identify(fs.root);
  return asOf === undefined ? numberedName(pfs) : fs.name;
}

export function isWritable({ fs, ino }: Root): boolean {
  return !fs.readOnly && !fileIdOf(fs, ino).isPast;
}

function storageOptions({ dedup, alwaysCompress }: SharedOptions): object {
  return { nodedup: dedup, always_compress: alwaysCompress };
}

/** A device learns its size when it is opened, and a mount outlasts that. */
class GrowingDevice extends ForwardingDevice {
  declare protected inner: BlockDevice;
  readonly #path: string;

  constructor(inner: BlockDevice, path: string) {
    super(inner);
    this.#path = path;
  }

  measure(): void {
    const stat = host.stat(this.#path);
    if (stat?.type === "file" && stat.size > this.size) this.resize(stat.size);
    if (stat?.type !== "block") return;
    this.close();
    [this.inner] = openWholeDevices([this.#path], { readOnly: false });
  }
}
