/**
 * Records which masters a PFS (pseudo file system) has had. After a failover, two masters may have
 * used the same transaction ids (TIDs) for different changes, and DragonFly's protocol cannot tell.
 * So each upgrade of a slave to a master begins a new era. The eras are listed in reserved bytes of
 * the PFS's record, which DragonFly sends along and otherwise leaves alone.
 */
import { Page } from "../../codec/struct.ts";
import { MAX_TID, type PfsData } from "../ondisk/layout.ts";

const ERA_BYTES = 16;
const ID_BYTES = 8;

interface Era {
  /** Random, or 0 for the first. */
  id: bigint;
  /** The last TID of the era before. */
  fork: bigint;
}

/** Call it on a slave that is about to become a master. The oldest era may be forgotten. */
export function beginEra(data: PfsData): void {
  const { bytes, view } = new Page(data.reserved);
  bytes.copyWithin(ERA_BYTES, 0);
  bytes.set(crypto.getRandomValues(new Uint8Array(ID_BYTES)));
  view.setBigUint64(ID_BYTES, data.sync_end_tid, true);
}

/** The last TID that means the same to both: `MAX_TID` within one era, and 1 if none is known. */
export function lastSharedTid(one: PfsData, other: PfsData): bigint {
  const [ours, theirs] = [erasOf(one), erasOf(other)];
  for (const [i, { id }] of ours.entries()) {
    const j = theirs.findIndex((era) => era.id === id);
    if (j < 0) continue;
    return [...ours.slice(0, i), ...theirs.slice(0, j)]
      .reduce((least, { fork }) => fork < least ? fork : least, MAX_TID);
  }
  return 1n;
}

/** The eras of a PFS, the latest first. */
function erasOf(data: PfsData): Era[] {
  const { bytes, view } = new Page(data.reserved);
  return Array.from({ length: bytes.length / ERA_BYTES }, (_, i) => ({
    id: view.getBigUint64(i * ERA_BYTES, true),
    fork: view.getBigUint64(i * ERA_BYTES + ID_BYTES, true),
  }));
}
