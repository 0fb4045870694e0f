/** The volume that a server keeps open for all its mounts. */
import { mountPfs } from "../../backends/dmsg/remote.ts";
import { terminated } from "../../backends/host/fuse_mount.ts";
import { host } from "../../backends/host/host.ts";
import { C, errno, libc } from "../../backends/host/libc.ts";
import { mountLibc } from "../../backends/host/libc_mount.ts";
import { inUse } from "../../backends/host/mount_table.ts";
import { type BlockDevice, ForwardingDevice } from "../../core/device.ts";
import { findVolumes } from "../../core/disk/find.ts";
import { FsError, InputError } from "../../core/errors.ts";
import type { FileSystem } from "../../core/filesystem.ts";
import { openVolume } from "../../core/formats.ts";
import { HammerFileSystem } from "../../core/hammer/filesystem.ts";
import { numberedName } from "../../core/hammer/pfs.ts";
import { resolvePath } from "../../core/tree/paths.ts";
import type { Volume } from "../../core/volume.ts";
import { openWholeDevices } from "../devices.ts";
import { about } from "../output.ts";
import type { SharedOptions } from "./options.ts";
import type { Plan } from "./plan.ts";

const LOCK_SH = 1;
const EBUSY = 16;

/** What one mount shows. */
export interface Root {
  fs: FileSystem;
  ino: number;
}

export class MountedVolume {
  readonly paths: readonly string[];
  readonly shared: SharedOptions;
  volume!: Volume;
  readonly #partitions: Plan["partitions"];
  readonly #warn: (message: string) => void;
  #disks: GrowingDevice[] = [];
  /** Our own descriptors of the images and devices. While we only read, they keep writers out. */
  #holds: number[] = [];
  #writingBack: Promise<unknown> | undefined;

  constructor(plan: Plan, warn: (message: string) => void) {
    this.paths = plan.volumes;
    this.shared = plan.shared;
    this.#partitions = plan.partitions;
    this.#warn = warn;
    this.#open(!!plan.readOnly);
  }

  /** Throws unless the plan's mount can be made from this volume as it is open. */
  check(plan: Plan): void {
    const { type } = this.volume;
    const format = type.toUpperCase();
    if ((plan.type ?? type) !== type) {
      throw new InputError(`${this.paths[0]} is a ${format} file system; use mount_${type}`);
    }
    const foreign = type === "hammer"
      ? { local: plan.local, header: plan.shared.header, ...storageOptions(plan.shared) }
      : { asof: plan.asOf, nohistory: plan.shared.noHistory, fsync_mode: plan.shared.fsyncMode };
    const [name] = Object.entries(foreign).find(([, value]) => value !== undefined) ?? [];
    if (name) throw new InputError(`${format} has no mount option ${name}`);

    const differs = Object.entries(plan.shared)
      .some(([key, value]) => value !== this.shared[key as keyof SharedOptions]);
    if (differs || plan.shared.header !== this.shared.header) {
      throw inUse(
        this.paths[0],
        "mounted",
        "its mounts share the options that are not the kernel's",
      );
    }
    if (plan.partitions.some((id, i) => id && id !== this.#partitions[i])) {
      throw inUse(this.paths[0], "mounted", "one partition of a disk can be mounted at a time");
    }
  }

  fileSystem({ pfs, local }: Pick<Plan, "pfs" | "local">): FileSystem {
    return local ? this.volume.mount(pfs) : mountPfs(this.volume, pfs);
  }

  /** The same call gives a later state of a slave, once a mirror has advanced it. */
  rootOf({ pfs, local, path, asOf, source }: Plan): Root {
    const fs = about(source, () => this.fileSystem({ pfs, local }));
    const now = about(source, () => resolvePath(fs, path));
    const root = asOf && now.type === "directory" ? fs.lookup(now.ino, `@@${asOf}`) : now;
    if (!root) throw new FsError("ENOENT", `${source} has nothing as of ${asOf}`);
    if (root.type !== "directory") throw new FsError("ENOTDIR").during("mount", source);
    return { fs, ino: root.ino };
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
    } finally {
      this.#release();
    }
  }

  #open(readOnly: boolean): void {
    const onWarning = this.#warn;
    const opened = openWholeDevices(this.paths, readOnly);
    const disks = opened.map((disk, i) => new GrowingDevice(disk, this.paths[i]));
    try {
      this.#hold(readOnly);
      const partition = this.#partitions.map((id) => id ?? undefined);
      const devices = findVolumes(disks, { partition, onWarning });
      const options = { ...this.shared, readOnly, onWarning };
      this.volume = about(this.paths.join(":"), () => openVolume(devices, options));
      this.#disks = disks;
    } catch (error) {
      this.#release();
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
export function lastingName(fs: FileSystem): string {
  if (!(fs instanceof HammerFileSystem)) return fs.name;
  const { pfs, asOf } = fs.identify(fs.root);
  return asOf === undefined ? numberedName(pfs) : fs.name;
}

export function isWritable({ fs, ino }: Root): boolean {
  return !fs.readOnly && !(fs instanceof HammerFileSystem && fs.identify(ino).asOf !== undefined);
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
    [this.inner] = openWholeDevices([this.#path], false);
  }
}
