/**
 * Verifies everything that DragonFly's kernel relies on; docs/repairing.md lists the rules. It
 * reads the medium afresh with code of its own, and never writes. Only a file system that a crash
 * left dirty passes through the engine, which recovers it in memory as the next mount will.
 */
import type { BlockDevice } from "../../device/device.ts";
import type { CheckReport } from "../../fs/volume.ts";
import { recoverInMemory } from "../engine/recovery.ts";
import { BlockmapCheck } from "./blockmap.ts";
import { claimFifo } from "./blockmap_scan.ts";
import { Context } from "./context.ts";
import { damagedSectors } from "./fifo.ts";
import { checkCounters, checkHeaders } from "./header.ts";
import { RecordCheck } from "./records.ts";
import { TreeCheck } from "./tree.ts";

export function checkDevices(
  devices: readonly BlockDevice[],
  progress?: (bytes: number) => void,
): CheckReport {
  const opened = recoverInMemory(devices);
  const context = new Context(opened.media, progress);
  const { findings } = context;
  if (opened.damage) findings.error("fifo", `it cannot be recovered: ${opened.damage.reason}`);
  if (opened.wasDirty) {
    findings.warn("dirty", "it was not closed cleanly; checked as recovery will leave it");
  }
  checkHeaders(context);
  if (claimFifo(context)) checkFifo(context);
  const blockmap = new BlockmapCheck(context);
  checkTree(context);
  checkCounters(context, blockmap.finish());
  const { errors, problems } = findings;
  const { inodes, blocks, bytes } = context;
  return { clean: errors === 0, errors, problems, inodes, blocks, bytes };
}

export function checkTree(context: Context): void {
  const records = new RecordCheck(context);
  new TreeCheck(context, records).run();
  records.finish();
}

function checkFifo({ media, findings }: Context): void {
  try {
    for (const { offset, length } of damagedSectors(media)) {
      findings.error("fifo", `the UNDO FIFO's ${length} bytes from byte ${offset} are no records`);
    }
  } catch (error) {
    findings.caught(error, "fifo", "the UNDO FIFO");
  }
}
