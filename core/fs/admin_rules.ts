/** The checks and errors that both formats share for PFSs (pseudo file systems) and cleanups. */
import { FsError, InputError } from "./errors.ts";
import { isPlainName } from "./names.ts";
import type { NewPfsOptions } from "./volume.ts";

export function checkPlainPfsName(name: string): void {
  if (!isPlainName(name)) throw new InputError(`'${name}' is not a valid name for a PFS`);
}

/** The type that `options` ask for, as it was spelled. */
export function requestedType({ type, clusterId }: NewPfsOptions): string {
  return type ?? (clusterId ? "SLAVE" : "MASTER");
}

export function noSuchPfs(name: string, names: readonly string[]): FsError {
  const others = names.join(", ") || "none";
  return new FsError("ENOENT", `there is no PFS named '${name}'; there are ${others}`);
}

export function nameTaken(name: string): FsError {
  return new FsError("EEXIST", `a PFS named '${name}' already exists`);
}

export function secondMaster(master: string, name: string): InputError {
  return new InputError(`${master} is that cluster's master; add '${name}' as a SLAVE`);
}

export function notASnapshot(name: string): InputError {
  return new InputError(`'${name}' is a PFS, not a snapshot`);
}

export function checkCleanupMemory(memory: number): void {
  if (!(memory >= 0)) throw new InputError(`a cleanup cannot work in ${memory} bytes of memory`);
}

export function cleanupUnderWay(): FsError {
  return new FsError("EBUSY", "another cleanup is under way");
}
