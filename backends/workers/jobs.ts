/** The jobs that a worker thread can be sent. `worker.ts` runs them. */
import type { HostIdentity } from "../host/read_tree.ts";

/** Verify a share of a HAMMER2 image's file data. */
export interface CheckJob {
  paths: readonly string[];
  partition: (string | undefined)[];
  owners: Int32Array;
  /** From 1. */
  thread: number;
}

/** Compress the blocks that wait in a ring. */
export interface PackJob {
  memory: SharedArrayBuffer;
  /** The `comp_algo` that the blocks will be stored by, if it is one that compresses. */
  algo: number | undefined;
}

/** Read a host tree into a ring. */
export interface ReadJob extends PackJob {
  path: string;
  skip: readonly HostIdentity[];
}

/** Write the tree that comes through a ring to a host path. */
export interface WriteJob {
  memory: SharedArrayBuffer;
  path: string;
}

export type Job =
  | { kind: "check" } & CheckJob
  | { kind: "read" } & ReadJob
  | { kind: "pack" } & PackJob
  | { kind: "write" } & WriteJob;
