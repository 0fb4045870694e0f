/** What a program can do with HAMMER beyond what every format offers. TIDs are transaction ids. */
import type { BlockDevice } from "../device/device.ts";
import type { FileSystem } from "../fs/filesystem.ts";
import type { SpecialNames } from "../fs/suffix.ts";
import type { Steps } from "../base/steps.ts";
import type { Snapshot, Volume } from "../fs/volume.ts";
import type { HammerCounters } from "./ondisk/counters.ts";
import type { History, PastVersion } from "./engine/history.ts";
import type { InodeIdentity } from "./engine/numbering.ts";

export type { HammerCounters, History, InodeIdentity, PastVersion };
export type { Moment } from "./engine/history.ts";

export interface HammerFileSystem extends FileSystem, SpecialNames {
  /** The PFS, object and moment that an inode number stands for. */
  identify(ino: number): InodeIdentity;
  /** When an inode changed or, given `at`, a file's byte at that offset or a directory's key. */
  history(ino: number, at?: number | bigint): History;
  /** Every committed version of what a name in a directory has stood for, the oldest first. */
  versions(directory: number, name: string): PastVersion[];
  /** The number of the same file as of a moment, read-only. Undefined if it did not exist then. */
  asOf(ino: number, tid: bigint): number | undefined;
  /** As `readlink`, but a link to a PFS names the moment that it shows, as on DragonFly. */
  expandLink(ino: number): string;
  /** Makes a file durable, as DragonFly's `vfs.hammer.fsync_mode` of that number does. */
  fsync(ino: number, mode?: 0 | 1 | 2 | 3 | 4): void;
}

export interface HammerVolume extends Volume {
  readonly type: "hammer";
  readonly version: number;
  readonly label: string;
  readonly counters: Readonly<HammerCounters>;
  /** A PFS by its label or as `PFS00001`, a snapshot by its note or TID, or by default PFS 0. */
  mount(name?: string): HammerFileSystem;
  /** Commits, and returns the TID as of which everything so far can be read. */
  synctid(): bigint;
  /** The snapshots of the PFS of that name or, by default, of every PFS, sorted by name. */
  listSnapshots(pfs?: string): HammerSnapshot[];
  /**
   * Deletes a snapshot, given by its note or its TID. HAMMER lets several have the same; then this
   * refuses, unless `pfs` or the TID tells them apart.
   */
  deleteSnapshot(name: string, pfs?: string): void;
}

/** A snapshot, with what HAMMER records about it. Its name is its note or, without one, its TID. */
export interface HammerSnapshot extends Snapshot {
  /** The name of its PFS. */
  pfs: string;
  /** The moment that it keeps. */
  tid: bigint;
  /** When it was taken, in microseconds since 1970. */
  timeUs: number;
}

export function isHammer(volume: Volume): volume is HammerVolume {
  return volume.type === "hammer";
}

export interface PfsSettings {
  syncBeginTid: bigint;
  /** A slave shows this moment. For a master it is that of the last commit. */
  syncEndTid: bigint;
  /** The same in a master and all its mirrors. */
  sharedUuid: string;
  uniqueUuid: string;
  label: string;
  /** Where `cleanup` keeps its links, as an absolute path in PFS 0. Empty for the default. */
  snapshots: string;
  /** `prune` keeps all history that is younger. */
  pruneMinSeconds: number;
}

export interface PfsStatus extends PfsSettings {
  id: number;
  slave: boolean;
}

export interface NewHammerPfs extends Partial<PfsSettings> {
  /** A slave has no root directory until it is mirrored into. Default: a master. */
  slave?: boolean;
  /** A path in PFS 0 at which to make the symlink that leads to it. */
  link?: string;
}

export interface SnapshotInfo {
  tid: bigint;
  timeUs: number;
  note: string;
}

export interface SnapshotOptions {
  note?: string;
  /** A path, from the root of PFS 0, at which to make a symlink to the snapshot. */
  link?: string;
}

/** The bytes of the data, inodes and names that neither the present nor another snapshot has. */
export interface SnapshotSpace {
  tid: bigint;
  heldBytes: number;
  /**
   * The part that removing it and pruning frees today. The rest is also in the history after the
   * last snapshot, or within `pruneMinSeconds`.
   */
  freedBytes: number;
}

/** How a long operation is cut short, and taken up again. */
export interface Pace {
  /** Asked between steps. */
  stop?: () => boolean;
  /** From the report of the run that stopped. */
  resume?: Uint8Array;
}

export interface Paced {
  /** Present if the run stopped before its end. These are the bytes of a cycle file. */
  resume?: Uint8Array;
}

/** A TID that is kept as a snapshot's is, such as one that a symlink names. */
export interface KeptMoment {
  tid: bigint;
  timeUs: number;
}

/** Of the history that is between two ages, keep one state in each interval. All in seconds. */
export interface ThinningRule {
  from: number;
  to: number;
  every: number;
}

/** A symlink that could not be read, and so keeps no snapshot. */
export interface DamagedLink {
  /** From the root of PFS 0. */
  path: string;
  problem: string;
}

export interface PruneOptions extends Pace {
  /** More moments to keep, such as those of links in another directory. */
  keep?: readonly KeptMoment[];
  /** Remove all history, and all snapshots. */
  everything?: boolean;
  /** Prune by age, and not between snapshots. Snapshots stay whole all the same. */
  rules?: readonly ThinningRule[];
  /** Only count. */
  dryRun?: boolean;
}

export interface PruneReport extends Paced {
  /** The TIDs that were kept readable, in order. */
  kept: bigint[];
  /** All history after this TID was kept. 0 if there was no snapshot to prune up to. */
  horizon: bigint;
  removedSnapshots: number;
  scanned: number;
  /** The records removed, and how many of them were directory entries. */
  records: number;
  entries: number;
  bytes: number;
  /** Present if any were passed over. */
  damaged?: DamagedLink[];
}

export interface RebalanceOptions extends Pace {
  /** How full to make the nodes, from 50 to 100 percent. Default: 85. */
  saturation?: number;
}

export interface RebalanceReport extends Paced {
  scannedNodes: number;
  deletedNodes: number;
  changedNodes: number;
}

export type ReblockKind = "btree" | "inodes" | "dirs" | "data";

export interface ReblockOptions extends Pace {
  /** Default: all four. */
  kinds?: readonly ReblockKind[];
  /** Empty the big-blocks that are at most this many percent full. Default: 100. */
  fill?: number;
}

export interface ReblockReport extends Paced {
  nodes: number;
  movedNodes: number;
  records: number;
  movedRecords: number;
  bytes: number;
  movedBytes: number;
}

export interface DedupOptions extends Pace {
  /** The most that its tables take in memory. Default: 1 GiB. */
  memory?: number;
  /**
   * Opens an empty device that can grow, for what exceeds `memory`: 64 bytes for each block.
   * Default: a file in TMPDIR. If that fails, the work takes many passes over the B-Tree.
   */
  scratch?: () => BlockDevice;
  /** Only estimate, by the CRCs. */
  simulate?: boolean;
}

export interface DedupReport extends Paced {
  /** The bytes of all data records, and of the distinct blocks among them. */
  referencedBytes: number;
  allocatedBytes: number;
  /** What this run made share a block. */
  sharedRecords: number;
  sharedBytes: number;
  /** Blocks that differ from one with the same CRC, and of those, also with the same hash. */
  crcCollisions: number;
  hashCollisions: number;
  /** Blocks that stayed apart because a big-block cannot count more users. */
  underflows: number;
  skippedBytes: number;
  passes: number;
}

export type CleanupTask = "snapshots" | "prune" | "rebalance" | "dedup" | "reblock" | "recopy";

export interface RoutineOptions extends Pick<DedupOptions, "scratch"> {
  /** Run even what is not due. */
  force?: boolean;
  /** Change nothing, and report what would be expired and pruned. */
  dryRun?: boolean;
  /** Ends the run early. The next one goes on from there. */
  stop?: () => boolean;
  /** Told the snapshots directory once it is known, and of each task as it ends. */
  onStart?: (start: RoutineStart) => void;
  onTask?: (task: TaskReport) => void;
}

export interface RoutineStart {
  pfs: number;
  /** As a path from the root of PFS 0. */
  directory: string;
  /** Whether a configuration and links from before version 3 were taken over. */
  migrated: boolean;
}

export interface TaskReport {
  task: CleanupTask;
  /** "stopped" is a run that its time limit, or `stop`, cut short. */
  outcome: "done" | "stopped" | "not due" | "disabled" | "failed";
  error?: string;
  /** Of "snapshots": the link made, and the snapshots and links removed. */
  link?: string;
  expired?: bigint[];
  expiredLinks?: string[];
  pruned?: PruneReport;
}

export interface RoutineReport extends RoutineStart {
  tasks: TaskReport[];
  /** Present if any were passed over. */
  damaged?: DamagedLink[];
}

export interface MemberVolume {
  id: number;
  name: string;
  size: number;
  /** The big-blocks that hold records. */
  usedBlocks: number;
}

/**
 * A PFS is given by its id; "all" is the whole file system. Whatever changes something also commits.
 * A method that returns `Steps` does nothing until they are run, as by `finish`. Between two steps
 * the file system may be read and written.
 */
export interface HammerAdmin {
  listPfs(): PfsStatus[];
  pfsStatus(pfs: number): PfsStatus;
  /** It takes the lowest free id. */
  createPfs(options?: NewHammerPfs): PfsStatus;
  updatePfs(pfs: number, changes: Partial<PfsSettings>): PfsStatus;
  /** Makes a slave a master, without what an unfinished transfer brought. */
  upgradePfs(pfs: number): Steps<void>;
  downgradePfs(pfs: number): void;
  /**
   * Until it ends, the PFS is an empty slave. `link` is a symlink in PFS 0 to remove with it; by
   * default that is looked for in /, /pfs, /var and /usr. This and the two above refuse a PFS in
   * which a file is open.
   */
  destroyPfs(pfs: number, link?: string): Steps<void>;

  /** Before version 3, only the link keeps a snapshot. */
  takeSnapshot(pfs: number, options?: SnapshotOptions): SnapshotInfo;
  /**
   * The snapshots of a PFS, in the order of their TIDs.
   *
   * @deprecated Use `HammerVolume.listSnapshots`.
   */
  listSnapshots(pfs: number): SnapshotInfo[];
  /**
   * Returns false if there was none. Its history goes with the next `prune`.
   *
   * @deprecated Use `HammerVolume.deleteSnapshot`.
   */
  removeSnapshot(pfs: number, tid: bigint): boolean;
  /** The moments that the symlinks in a directory name, for `keep`. The path is from PFS 0. */
  linkedSnapshots(directory: string): KeptMoment[];
  snapshotSpace(pfs: number, keep?: readonly KeptMoment[]): Steps<SnapshotSpace[]>;

  /**
   * Removes the history between snapshots, and before the first. Symlinks to a TID count as
   * snapshots in the PFS's root and in its snapshots directory. Before version 3, where they are
   * all that a snapshot is, they keep their moment wherever they lie.
   */
  prune(pfs: number, options?: PruneOptions): Steps<PruneReport>;
  rebalance(pfs: number | "all", options?: RebalanceOptions): Steps<RebalanceReport>;
  reblock(pfs: number | "all", options?: ReblockOptions): Steps<ReblockReport>;
  dedup(pfs: number, options?: DedupOptions): Steps<DedupReport>;

  /** The text that `cleanup` goes by, if there is one. */
  config(pfs: number): string | undefined;
  /** Refuses a text that `cleanup` would, and names the line. */
  setConfig(pfs: number, text: string | Uint8Array): void;
  /** Does what the configuration says is due, by the volume's clock. */
  cleanup(pfs: number, options?: RoutineOptions): Steps<RoutineReport>;

  listVolumes(): MemberVolume[];
  /**
   * Formats the device, which the volume then owns. Refuses one that holds HAMMER and, without
   * `force`, one with partitions or another file system.
   */
  addVolume(device: BlockDevice, options?: { force?: boolean }): MemberVolume;
  /** Moves everything off a volume, erases its header and closes its device. */
  removeVolume(id: number): Steps<void>;
  upgradeVersion(version: number): void;
}
