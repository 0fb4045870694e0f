/**
 * The interface between a rescue's walk and each format: what the format can still find on a
 * damaged medium. A PFS (pseudo file system) is one of the separate trees in a volume.
 */
import type { Attributes, FileType } from "../fs/filesystem.ts";
import type { Steps } from "../base/steps.ts";
import type { FailingDevice } from "./failing_device.ts";
import type { Scratch } from "./scratch.ts";

/** A run of a file, with its bytes unless they are lost. What no piece covers is a true hole. */
export interface Piece {
  offset: number;
  length: number;
  /** Good until the next piece is asked for. */
  bytes?: Uint8Array;
  /** The bytes fail their check code. They are what the medium has, with zeros for dead sectors. */
  isDamaged?: boolean;
  doubt?: Doubt;
}

/** Why something that looks whole cannot be vouched for. */
export interface Doubt {
  status: "unverified" | "older" | "partial";
  reason: string;
}

export interface FoundInode {
  type: FileType;
  attributes: Partial<Attributes>;
  size: number;
  nlink: number;
  major: number;
  minor: number;
  /** A directory that held it. */
  parent: number | undefined;
  /** It has had other names, so `parent` may hold none of those that it has now. */
  wasLinked?: boolean;
  doubt?: Doubt;
  /** In ascending order, and within `size`. */
  pieces(): Iterable<Piece>;
}

export interface FoundEntry {
  name: string;
  id: number;
  type: FileType | undefined;
  /** It is from an old copy of a lost block, and gives way to any better name. */
  isOld?: boolean;
}

export interface Listing {
  entries: FoundEntry[];
  doubt?: Doubt;
}

/** One PFS or snapshot. Its inodes go by numbers that mean something only here. */
export interface Remains {
  /** Undefined if it is lost. */
  readonly name: string | undefined;
  /** HAMMER: the name that is made of its number. */
  readonly numberedName?: string;
  readonly isSnapshot: boolean;
  readonly isEmpty: boolean;
  readonly root: number;
  /** Before the scan, undefined also for an inode that the scan may add to. */
  inode(id: number, directory?: number, type?: FileType): FoundInode | undefined;
  /** The entries of a directory, whose inode may be lost. */
  list(id: number, parent?: number): Listing;
  /** Every inode that may be live. */
  ids(): Iterable<number>;
  /** Whether the inode is in the present state. Undefined if the part that would say is lost. */
  exists(id: number): boolean | undefined;
  /** What to call it in lost+found, and a name that it once had. */
  label(id: number): { number: string; name?: string };
}

/** A damaged file system that a `Rescuer` has opened. */
export interface Salvage {
  readonly pfs: readonly Remains[];
  /** Looks for what the tree no longer leads to. Only the first call does anything. */
  scan(): Steps<void>;
}

/** "full" reads all of the medium. The others trust what is left of the blockmap to read less. */
export type ScanScope = "full" | "used" | "quick";

/** The devices, memory and settings that a rescue gives to a format. */
export interface RescueContext {
  readonly devices: readonly FailingDevice[];
  readonly scratch: Scratch;
  readonly scope: ScanScope;
  /** HAMMER2: the copy of the volume header to start from. */
  readonly header: number | undefined;
  warn(message: string): void;
  /** Told of the bytes of each window that a scan has read. */
  scanned(bytes: number): void;
}

/** One format's part in a rescue. */
export interface Rescuer {
  /** Whether a header of this format has survived. */
  hasHeader(device: FailingDevice): boolean;
  /** How many structures of this format lie in a window of the medium. */
  traces(window: Uint8Array): number;
  open(context: RescueContext): Steps<Salvage>;
}
