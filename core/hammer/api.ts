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

/** The files of one HAMMER PFS or snapshot, and their history. */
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

/**
 * A volume with what only HAMMER has. `administer` gives the rest: pruning, reblocking,
 * deduplication, PFS settings and member volumes.
 */
export interface HammerVolume extends Volume {
  /** The format. */
  readonly type: "hammer";
  /** The on-disk version, from 1 to 7. */
  readonly version: number;
  /** The name that the file system was made with. */
  readonly label: string;
  /** How much work it has done since it was opened. */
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

/** Whether the volume is HAMMER, and so has the methods of `HammerVolume`. */
export function isHammer(volume: Volume): volume is HammerVolume {
  return volume.type === "hammer";
}

/** The stored settings of a PFS (pseudo file system), which `hammer pfs-update` changes. */
export interface PfsSettings {
  /** The TID from which a slave has its master's history. */
  syncBeginTid: bigint;
  /** A slave shows this moment. For a master it is that of the last commit. */
  syncEndTid: bigint;
  /** The same in a master and all its mirrors. */
  sharedUuid: string;
  /** The UUID of this PFS alone. */
  uniqueUuid: string;
  /** Its name, of at most 63 bytes. It may be empty, and need not be unique. */
  label: string;
  /** Where `cleanup` keeps its links, as an absolute path in PFS 0. Empty for the default. */
  snapshots: string;
  /** `prune` keeps all history that is younger. */
  pruneMinSeconds: number;
}

/** A PFS's settings, number and role. */
export interface PfsStatus extends PfsSettings {
  /** Its number. PFS 0 is the file system's root. */
  id: number;
  /** Whether it is a read-only copy that only mirroring writes to. */
  slave: boolean;
}

/** What `HammerAdmin.createPfs` makes. */
export interface NewHammerPfs extends Partial<PfsSettings> {
  /** A slave has no root directory until it is mirrored into. Default: a master. */
  slave?: boolean;
  /** A path in PFS 0 at which to make the symlink that leads to it. */
  link?: string;
}

/** The stored record of a snapshot. */
export interface SnapshotInfo {
  /** The moment that it keeps. */
  tid: bigint;
  /** When it was taken, in microseconds since 1970. */
  timeUs: number;
  /** The text that was stored with it. Empty if there is none. */
  note: string;
}

/** The options of `HammerAdmin.takeSnapshot`. */
export interface SnapshotOptions {
  /** A text of at most 63 bytes to store with it, which also serves as its name. */
  note?: string;
  /** A path, from the root of PFS 0, at which to make a symlink to the snapshot. */
  link?: string;
}

/** What one snapshot costs. */
export interface SnapshotSpace {
  /** The snapshot. */
  tid: bigint;
  /** The bytes of the data, inodes and names that neither the present nor another snapshot has. */
  heldBytes: number;
  /**
   * The part that removing it and pruning frees today. The rest is also in the history after the
   * last snapshot, or within `pruneMinSeconds`.
   */
  freedBytes: number;
}

/** How a long operation is cut short, and taken up again. */
export interface Pace {
  /** Called between steps. The operation ends early once it returns true. */
  stop?: () => boolean;
  /** From the report of the run that stopped. */
  resume?: Uint8Array;
}

/** The part of a report that says whether a long operation came to its end. */
export interface Paced {
  /** Present if the run stopped before its end. These are the bytes of a cycle file. */
  resume?: Uint8Array;
}

/** A TID that is kept as a snapshot's is, such as one that a symlink names. */
export interface KeptMoment {
  /** The moment. */
  tid: bigint;
  /** When it was, in microseconds since 1970. */
  timeUs: number;
}

/** Of the history that is between two ages, keep one state in each interval. All in seconds. */
export interface ThinningRule {
  /** The lesser age. */
  from: number;
  /** The greater age. */
  to: number;
  /** The length of the intervals. */
  every: number;
}

/** A symlink that could not be read, and so keeps no snapshot. */
export interface DamagedLink {
  /** From the root of PFS 0. */
  path: string;
  /** Why it could not be read. */
  problem: string;
}

/** Which history `HammerAdmin.prune` removes. */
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

/** What pruning has removed or, in a dry run, would remove. */
export interface PruneReport extends Paced {
  /** The TIDs that were kept readable, in order. */
  kept: bigint[];
  /** All history after this TID was kept. 0 if there was no snapshot to prune up to. */
  horizon: bigint;
  /** The number of snapshots that `everything` removed. */
  removedSnapshots: number;
  /** The number of records that were looked at. */
  scanned: number;
  /** The number of records removed. */
  records: number;
  /** How many of those were directory entries. */
  entries: number;
  /** The size of their data. */
  bytes: number;
  /** The symlinks that could not be read, if there were any. */
  damaged?: DamagedLink[];
}

/** The options of `HammerAdmin.rebalance`. */
export interface RebalanceOptions extends Pace {
  /** How full to make the nodes, from 50 to 100 percent. Default: 85. */
  saturation?: number;
}

/** What rebalancing has done to the nodes of the B-Tree. */
export interface RebalanceReport extends Paced {
  /** The number that were looked at. */
  scannedNodes: number;
  /** The number that were emptied and freed. */
  deletedNodes: number;
  /** The number that were rewritten. */
  changedNodes: number;
}

/** What reblocking can move: B-Tree nodes, inodes, directory entries or file data. */
export type ReblockKind = "btree" | "inodes" | "dirs" | "data";

/** What `HammerAdmin.reblock` moves. Space is allocated in big-blocks of 8 MiB. */
export interface ReblockOptions extends Pace {
  /** Default: all four. */
  kinds?: readonly ReblockKind[];
  /** Empty the big-blocks that are at most this many percent full. Default: 100. */
  fill?: number;
}

/** What reblocking has looked at, and moved. */
export interface ReblockReport extends Paced {
  /** The number of B-Tree nodes that were looked at. */
  nodes: number;
  /** How many of those were moved. */
  movedNodes: number;
  /** The number of records that were looked at. */
  records: number;
  /** How many of those were moved. */
  movedRecords: number;
  /** The size of the data of the records that were looked at. */
  bytes: number;
  /** How much of that was moved. */
  movedBytes: number;
}

/** The options of `HammerAdmin.dedup`. */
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

/** What deduplication has found and done. */
export interface DedupReport extends Paced {
  /** The bytes of all data records. */
  referencedBytes: number;
  /** The bytes of the distinct blocks among them. */
  allocatedBytes: number;
  /** The number of records that this run made share a block. */
  sharedRecords: number;
  /** The size of their data. */
  sharedBytes: number;
  /** The number of blocks that differ from one with the same CRC. */
  crcCollisions: number;
  /** How many of those also have the same hash. */
  hashCollisions: number;
  /** Blocks that stayed apart because a big-block cannot count more users. */
  underflows: number;
  /** The size of the blocks that stayed apart although they seemed equal. */
  skippedBytes: number;
  /** How many times the records were gone through. */
  passes: number;
}

/** One of the jobs that a PFS's configuration schedules. */
export type CleanupTask = "snapshots" | "prune" | "rebalance" | "dedup" | "reblock" | "recopy";

/** The options of `HammerAdmin.cleanup`. */
export interface RoutineOptions extends Pick<DedupOptions, "scratch"> {
  /** Run even what is not due. */
  force?: boolean;
  /** Change nothing, and report what would be expired and pruned. */
  dryRun?: boolean;
  /** Ends the run early. The next one goes on from there. */
  stop?: () => boolean;
  /** Called once the snapshots directory is known. */
  onStart?: (start: RoutineStart) => void;
  /** Called as each task ends. */
  onTask?: (task: TaskReport) => void;
}

/** What `HammerAdmin.cleanup` knows before its first task. */
export interface RoutineStart {
  /** The id of the PFS. */
  pfs: number;
  /** The snapshots directory, as a path from the root of PFS 0. */
  directory: string;
  /** Whether a configuration and links from before version 3 were taken over. */
  migrated: boolean;
}

/** How one task of `HammerAdmin.cleanup` went. */
export interface TaskReport {
  /** Which task it is. */
  task: CleanupTask;
  /** "stopped" is a run that its time limit, or `stop`, cut short. */
  outcome: "done" | "stopped" | "not due" | "disabled" | "failed";
  /** Why it failed, if it did. */
  error?: string;
  /** Of "snapshots": the link that was made. */
  link?: string;
  /** Of "snapshots": the TIDs of the snapshots that were removed. */
  expired?: bigint[];
  /** Of "snapshots": the links that were removed. */
  expiredLinks?: string[];
  /** Of "prune": what it removed. */
  pruned?: PruneReport;
}

/** What `HammerAdmin.cleanup` has done. */
export interface RoutineReport extends RoutineStart {
  /** The tasks, in the order in which they were considered. */
  tasks: TaskReport[];
  /** The symlinks that could not be read, if there were any. */
  damaged?: DamagedLink[];
}

/** One of the devices that a file system spans. */
export interface MemberVolume {
  /** Its volume number, which `removeVolume` takes. */
  id: number;
  /** The device's name. */
  name: string;
  /** Its size in bytes. */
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
  /** The settings of every PFS, in the order of their ids. */
  listPfs(): PfsStatus[];
  /** The settings of one PFS. */
  pfsStatus(pfs: number): PfsStatus;
  /** Makes a PFS with the lowest free id. Unlike `Volume.createPfs`, it takes every setting. */
  createPfs(options?: NewHammerPfs): PfsStatus;
  /** Changes some of a PFS's settings, and returns them all. */
  updatePfs(pfs: number, changes: Partial<PfsSettings>): PfsStatus;
  /** Makes a slave a master, without what an unfinished transfer brought. */
  upgradePfs(pfs: number): Steps<void>;
  /** Makes a master a read-only slave. */
  downgradePfs(pfs: number): void;
  /**
   * Until it ends, the PFS is an empty slave. `link` is a symlink in PFS 0 to remove with it; by
   * default that is looked for in /, /pfs, /var and /usr. This and the two above refuse a PFS in
   * which a file is open.
   */
  destroyPfs(pfs: number, link?: string): Steps<void>;

  /** Takes a snapshot, with a symlink to it if asked. Before version 3, only the link keeps it. */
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
  /** What each snapshot of a PFS costs. The moments in `keep` count as further snapshots. */
  snapshotSpace(pfs: number, keep?: readonly KeptMoment[]): Steps<SnapshotSpace[]>;

  /**
   * Removes the history between snapshots, and before the first. Symlinks to a TID count as
   * snapshots in the PFS's root and in its snapshots directory. Before version 3, where they are
   * all that a snapshot is, they keep their moment wherever they lie.
   */
  prune(pfs: number, options?: PruneOptions): Steps<PruneReport>;
  /** Evens out how full the B-Tree's nodes are, and frees those that become empty. */
  rebalance(pfs: number | "all", options?: RebalanceOptions): Steps<RebalanceReport>;
  /** Moves records out of partly used big-blocks, which makes their free space usable again. */
  reblock(pfs: number | "all", options?: ReblockOptions): Steps<ReblockReport>;
  /** Makes equal blocks of file data share their space. */
  dedup(pfs: number, options?: DedupOptions): Steps<DedupReport>;

  /** The text that `cleanup` goes by, if there is one. */
  config(pfs: number): string | undefined;
  /** Refuses a text that `cleanup` would, and names the line. */
  setConfig(pfs: number, text: string | Uint8Array): void;
  /** Does what the configuration says is due, by the volume's clock. */
  cleanup(pfs: number, options?: RoutineOptions): Steps<RoutineReport>;

  /** The devices that the file system spans. */
  listVolumes(): MemberVolume[];
  /**
   * Formats the device, which the volume then owns. Refuses one that holds HAMMER and, without
   * `force`, one with partitions or another file system.
   */
  addVolume(device: BlockDevice, options?: { force?: boolean }): MemberVolume;
  /** Moves everything off a volume, erases its header and closes its device. */
  removeVolume(id: number): Steps<void>;
  /** Raises the on-disk version. This cannot be undone. */
  upgradeVersion(version: number): void;
}
