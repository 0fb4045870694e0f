/**
 * Repairs HAMMER in place. The tree and the data are never written, except by recovery. Each entry
 * of the blockmap lies within a sector and goes from wrong to right in one write, and the second
 * layer is durable before the first that leads to it, and that before the header.
 */
import type { BlockDevice, Extent } from "../../device/device.ts";
import { CorruptionError, FsError } from "../../fs/errors.ts";
import { counted, type RepairAction, type RepairPlan } from "../../fs/repair_plan.ts";
import { formatSize, KiB } from "../../base/size.ts";
import { claimFifo } from "../check/blockmap_scan.ts";
import { checkDevices, checkTree } from "../check/check.ts";
import { Context } from "../check/context.ts";
import { damagedSectors } from "../check/fifo.ts";
import { geometryProblem } from "../check/header.ts";
import { repeated } from "../ondisk/blockmap.ts";
import { type ActiveRange, FifoReader } from "../ondisk/fifo.ts";
import { assemble, type Media, type Member } from "../ondisk/media.ts";
import { OverlayDevice } from "../../device/overlay_device.ts";
import { openRecovered, recoverInMemory, undoActive } from "../engine/recovery.ts";
import { type BlockmapRepair, type Fill, planBlockmap } from "./blockmap.ts";
import { patchFifo, resetFifo } from "./fifo.ts";
import { correctHeader, writeHeader } from "./header.ts";

const WRITE_BYTES = 256 * KiB;

type Progress = ((bytes: number) => void) | undefined;

/** What one pass over the file system found, with its UNDO records applied in memory. */
interface Survey {
  context: Context;
  actions: RepairAction[];
  /** Undefined if the active records cannot be told, or are damaged. */
  range: ActiveRange | undefined;
  /** Undefined if the repair is refused. */
  work?: {
    blockmap: BlockmapRepair;
    /** The volumes whose headers have been corrected in memory. */
    members: Member[];
    fifo: "reset" | "recover" | Extent[];
  };
}

export function planHammerRepair(devices: readonly BlockDevice[], progress: Progress): RepairPlan {
  const found = survey(devices, progress);
  return {
    actions: found.actions,
    unrepairable: found.context.findings.problems.filter(({ severity }) => severity === "error"),
    isRefused: !found.work,
    apply(progress: Progress): ReturnType<RepairPlan["apply"]> {
      if (found.actions.length > 0) {
        if (devices.some((device) => device.readOnly)) throw new FsError("EROFS");
        carryOut(devices, found);
        // Recovery applies the UNDO records once more, and they may bring a wrong count back.
        if (found.work?.fifo === "recover") carryOut(devices, survey(devices, progress));
      }
      return checkDevices(devices, progress);
    },
  };
}

function survey(devices: readonly BlockDevice[], progress: Progress): Survey {
  const media = assemble(devices.map((device) => new OverlayDevice(device)));
  const range = rollBack(media);
  const isDirty = range !== undefined && range.first !== range.next;
  const context = new Context(media, progress);
  const { findings, ledger } = context;
  for (const { id, header } of media.members) {
    const problem = geometryProblem(header);
    if (problem) findings.error("header", `volume ${id} ${problem}`);
  }
  const isPlaced = findings.errors === 0 && claimFifo(context);
  checkTree(context);
  // Without its FIFO, only a tree with no error at all shows that no commit was cut short.
  if (!isPlaced || !ledger.isComplete || (!range && findings.errors > 0)) {
    if (!range) findings.error("fifo", "it cannot be recovered from its UNDO FIFO");
    return { context, actions: [], range };
  }

  const blockmap = planBlockmap(context);
  const actions = ([2, 1] as const).flatMap((layer) => {
    const count = blockmap[`layer${layer}`].reduce((sum, fill) => sum + fill.count, 0);
    const message = `rewrite ${
      counted(count, "entry", "entries")
    } of the blockmap's layer ${layer}`;
    return count > 0 ? [{ kind: "blockmap", message }] : [];
  });
  const members = media.members.filter((member) => {
    const changes = correctHeader(context, member, blockmap, isDirty);
    actions.push(...changes);
    return changes.length > 0;
  });
  // If a replay fails and the blockmap is not to blame, the REDO records are.
  const isLost = !range ||
    (isDirty && actions.length === 0 && !!recoverInMemory(devices).damage);
  const damaged = isLost ? [] : [...damagedSectors(media)];
  if (isLost) {
    const message = "fill the UNDO FIFO anew; changes that were only logged in it are lost";
    actions.push({ kind: "fifo", message });
  } else if (isDirty) actions.push({ kind: "recovery", message: "finish recovering from a crash" });
  if (damaged.length > 0) {
    const bytes = formatSize(damaged.reduce((sum, { length }) => sum + length, 0));
    actions.push({
      kind: "fifo",
      message: `rewrite ${bytes} of the UNDO FIFO that are not in use`,
    });
  }
  const fifo = isLost ? "reset" : isDirty ? "recover" : damaged;
  return { context, actions, range, work: { blockmap, members, fifo } };
}

function rollBack(media: Media): ActiveRange | undefined {
  try {
    const range = new FifoReader(media).activeRange();
    if (range.first !== range.next) undoActive(media, range);
    return range;
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}

function carryOut(devices: readonly BlockDevice[], { range, work }: Survey): void {
  if (!work) return;
  const media = assemble(devices);
  rollBack(media);
  writeFills(media, work.blockmap.layer2);
  writeFills(media, work.blockmap.layer1);
  for (const { id, header } of work.members) {
    const member = media.member(id);
    if (!member) throw new CorruptionError(`volume ${id} has changed since the repair was planned`);
    member.header.page.bytes.set(header.page.bytes);
    writeHeader(media, member);
  }
  if (work.fifo === "reset") resetFifo(media);
  else if (work.fifo === "recover") openRecovered(devices, {}).inodes.txn.media.flush();
  else if (range && work.fifo.length > 0) patchFifo(media, range, work.fifo);
}

function writeFills(media: Media, fills: readonly Fill[]): void {
  for (const { address, count, bytes: entry } of fills) {
    const length = count * entry.length;
    const { bytes } = repeated(entry, Math.min(length, WRITE_BYTES));
    for (let done = 0; done < length; done += WRITE_BYTES) {
      media.write(address + done, bytes.subarray(0, length - done));
    }
  }
  if (fills.length > 0) media.flush();
}
