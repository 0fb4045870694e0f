/**
 * An opened file system as a whole: its devices, its space, and its PFSs (pseudo file systems), the
 * named trees of files that share that space.
 */
import type { BlockDevice } from "../device/device.ts";
import type { FileSystem, FileType } from "./filesystem.ts";
import type { Steps } from "../base/steps.ts";
import type { UuidSource } from "../base/uuid.ts";

/** The name of one of DragonFly's two file system formats. */
export type FormatName = "hammer2" | "hammer";

/** How a file system behaves while it is open. None of this is stored on the medium. */
export interface VolumeOptions {
  /** Never write a byte. Implied by a read-only device. */
  readOnly?: boolean;
  /** The time in microseconds since 1970. Default: the system's. */
  clock?: () => number;
  /** Store equal data blocks once. Default: true. */
  dedup?: boolean;
  /** Try to compress every block, even of a file that has proved incompressible. */
  alwaysCompress?: boolean;
  /** Clean up whenever garbage may have outgrown live data, not only when space runs out. */
  eagerCleanup?: boolean;
  /** HAMMER: keep no history of what is changed or deleted, as if every file had `nohistory`. */
  noHistory?: boolean;
  /** HAMMER: what `fsync` does, as `vfs.hammer.fsync_mode` in hammer(8). Default: 2. */
  fsyncMode?: 0 | 1 | 2 | 3 | 4;
  /** HAMMER2: read the commit in this copy of the volume header, 0 to 3. Needs `readOnly`. */
  header?: number;
  /** Told what a user should hear while the volume is open, such as a read of pruned history. */
  onWarning?: (message: string) => void;
}

/** What a new file system is made with. */
export interface FormatOptions extends VolumeOptions {
  /** Default: "hammer2". */
  type?: FormatName;
  /** The on-disk version. Default: the newest. */
  version?: number;
  /** The PFS or PFSs to create beside LOCAL. Default: "DATA". */
  label?: string | readonly string[];
  /** "none", "autozero", "lz4" (the default), "zlib" or "zlib:LEVEL". */
  compress?: string;
  /** "disabled", "crc32", "xxhash64" (the default) or "sha192". */
  check?: string;
  /** The file system's UUID. Default: a random one. */
  uuid?: string;
  /** The size of the area set aside for a boot loader, in bytes or as in "64M". */
  bootSize?: number | string;
  /** The size of the area set aside for future use. */
  auxSize?: number | string;
  /** HAMMER: the size of the UNDO FIFO, the log that recovers from a crash. */
  undoSize?: number | string;
}

/** One PFS (pseudo file system) or snapshot: a named tree of files within a volume. */
export interface PfsInfo {
  /** What `Volume.mount` takes. */
  name: string;
  /** MASTER, SNAPSHOT, SLAVE and so on. */
  type: string;
  /** The UUID that a master shares with its slaves. */
  clusterId: string;
  /** The UUID of this PFS alone. On HAMMER, a snapshot has both UUIDs of its PFS. */
  fsId: string;
  /** The number of its files and directories, the root included. */
  inodes: number;
  /** The bytes of all its blocks, shared ones counted each time. */
  bytes: number;
}

/** What `Volume.info` reports. Sizes are in bytes. */
export interface VolumeInfo {
  /** The format. */
  type: FormatName;
  /** The on-disk version. */
  version: number;
  /** The file system's UUID. */
  uuid: string;
  /** The size of all its devices together, as far as it uses them. */
  size: number;
  /** The part of `size` that blocks can occupy. */
  capacity: number;
  /** The part of `capacity` that is not allocated. */
  free: number;
  /** Its devices, each with its place within `size`. */
  volumes: { id: number; name: string; offset: number; size: number }[];
  /** Its PFSs and snapshots. */
  pfs: PfsInfo[];
}

/** One finding of a check. */
export interface Problem {
  /** A warning is a state that a healthy system passes through. Only errors are damage. */
  severity: "error" | "warning";
  /** The rule that is broken, such as "check-code" or "freemap". */
  kind: string;
  /** What is wrong, in words. */
  message: string;
  /** The name of the PFS that it lies in, if it lies in one. */
  pfs?: string;
  /** The path of the file that it concerns, if that is known. */
  path?: string;
}

/** What a check has found. */
export interface CheckReport {
  /** Whether no error was found. */
  clean: boolean;
  /** The number of errors, including those that are not listed. */
  errors: number;
  /** The errors and warnings, up to 10,000. */
  problems: Problem[];
  /** The number of inodes that were verified. */
  inodes: number;
  /** The number of blocks that were verified. */
  blocks: number;
  /** The size of those blocks. */
  bytes: number;
}

/** What a cleanup has achieved. */
export interface CleanupReport {
  /** The space that it has freed. */
  freedBytes: number;
  /** How many times the metadata had to be scanned within the memory allowed. */
  passes: number;
}

/** What kind of PFS `Volume.createPfs` makes. */
export interface NewPfsOptions {
  /**
   * MASTER, or SLAVE for a read-only copy of a master. HAMMER2 also has SOFT_MASTER, SOFT_SLAVE,
   * CACHE and DUMMY. Default: SLAVE if there is a `clusterId`, else MASTER.
   */
  type?: string;
  /** The `clusterId` of the master that it is to copy. Default: a new one. */
  clusterId?: string;
}

/** A kept state of a PFS. */
export interface Snapshot {
  /** What `mount` and `deleteSnapshot` take. */
  name: string;
}

/**
 * An open file system of either format. PFSs and snapshots are given by name, and share one set of
 * names: an unknown name is an `FsError` with ENOENT, and one that is taken is EEXIST. The methods
 * that make or delete one also commit. `isHammer` and `isHammer2` lead to what only one format has.
 */
export interface Volume {
  /** The format. */
  readonly type: FormatName;
  /** Whether it refuses every change, with EROFS. */
  readonly readOnly: boolean;
  /** What a user should hear about the state it was found in. */
  readonly warnings: readonly string[];
  /** Its identity, space, devices and PFSs. */
  info(): VolumeInfo;
  /**
   * The files of a PFS or snapshot. Without a name, HAMMER gives PFS 0, and HAMMER2 the only PFS
   * other than LOCAL and snapshots, else DATA, else ROOT.
   */
  mount(pfs?: string): FileSystem;
  /** Commits, and verifies what is on the devices. `progress` is given the bytes verified so far. */
  check(progress?: (bytes: number) => void): CheckReport;
  /** Makes every change so far durable, as one atomic step. */
  commit(): void;

  /** Every PFS and snapshot, sorted by name. HAMMER reads all its metadata to measure them. */
  listPfs(): PfsInfo[];
  /** Makes an empty PFS. A name may have 255 bytes on HAMMER2, and 63 on HAMMER. */
  createPfs(name: string, options?: NewPfsOptions): void;
  /**
   * Deletes a PFS with all its files, or a snapshot. It never deletes a snapshot of the PFS: on
   * HAMMER2 those outlive it, and HAMMER, where they cannot, refuses with ENOTEMPTY. HAMMER also
   * refuses PFS 0, and a PFS in which a file is open.
   */
  deletePfs(name: string): void;

  /** Keeps the present state of `pfs` as a snapshot, and returns the snapshot's name. */
  snapshot(pfs: string, name?: string): string;
  /** The snapshots of every PFS, sorted by name. */
  listSnapshots(): Snapshot[];
  /** Deletes a snapshot, and refuses any other PFS. Its space comes back with the next cleanup. */
  deleteSnapshot(name: string): void;

  /**
   * Commits, and frees what no PFS or snapshot holds, which on HAMMER includes the history between
   * snapshots. HAMMER2 tracks blocks in at most `memory` bytes.
   */
  cleanup(memory?: number): CleanupReport;
  /**
   * `cleanup` in steps, between which the file system may be used. Nothing happens until they are
   * run, as by `finish`. While they are under way, another call fails with EBUSY.
   */
  cleanupSteps(memory?: number): Steps<CleanupReport>;
  /** Extends the file system to the end of its device. Returns whether it grew. */
  grow(): boolean;
  /** Replaces every UUID. Only before the first commit. */
  setIdentity(uuids: UuidSource, uuid?: string): void;
  /** An independent copy with all uncommitted changes, on exact copies of the devices. */
  fork(devices: readonly BlockDevice[]): Volume;
  /** Commits and closes the devices. */
  close(): void;
  /** Closes the devices and drops whatever is not committed. */
  abandon(): void;
}

/** What the code above the formats needs from one. */
export interface Format {
  /** Makes a file system that reaches the devices with its first commit. */
  create(devices: readonly BlockDevice[], options: FormatOptions): Volume;
  open(devices: readonly BlockDevice[], options: VolumeOptions): Volume;
  /** Whether the device bears this format's mark, damaged or not. */
  recognizes(device: BlockDevice): boolean;
  /** The most that a file can take, uncompressed and with its metadata. */
  footprint(type: FileType, name: string, dataBytes: number): number;
  /** The least device size that leaves `bytes` for files. */
  sizeFor(bytes: number): number;
  /** What a file system of a default size leaves available, if the kernel needs much. */
  readonly headroom?: number;
}
