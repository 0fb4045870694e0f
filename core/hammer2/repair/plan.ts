/** Repairs HAMMER2. No block of the tree is overwritten, and each header write is journalled. */
import { equalBytes } from "../../codec/struct.ts";
import type { BlockDevice } from "../../device/device.ts";
import { CorruptionError, FsError } from "../../fs/errors.ts";
import type { RepairAction, RepairPlan } from "../../fs/repair_plan.ts";
import type { CheckReport, Problem } from "../../fs/volume.ts";
import { checkDevices } from "../check/check.ts";
import { Findings } from "../check/findings.ts";
import { SpaceCheck } from "../check/space.ts";
import { chooseHeader, type HeaderCopy, readHeaderCopies, slotCount } from "../ondisk/header.ts";
import { assemble } from "../ondisk/media.ts";
import { Resealed, salvageHeader, writeCopies } from "./headers.ts";
import { moveBootPfs, moveContestMark } from "./pfs_roots.ts";
import { buildFreemap, dropFreemap, recount } from "./rebuild.ts";
import { walkBlocks } from "../ondisk/walk.ts";
import { finish } from "../../base/steps.ts";
import { superRootRef } from "../ondisk/blockref.ts";

/** A crash of DragonFly leaves these as notes, and they are mended all the same. */
const CRASH_KINDS = ["freemap-lag", "free-count"];
const FREEMAP_KINDS = ["freemap", ...CRASH_KINDS];
const COUNTER_KINDS = ["counts", "inode-number"];

type Progress = ((bytes: number) => void) | undefined;

interface Member {
  device: BlockDevice;
  best: HeaderCopy;
  faulty: HeaderCopy[];
  /** The slot of a damaged copy that stands as `best`. */
  salvaged: number | undefined;
}

interface Step extends RepairAction {
  run(): void;
}

export function planHammer2Repair(devices: readonly BlockDevice[], progress: Progress): RepairPlan {
  const salvaged = devices.map(salvageHeader);
  const canSalvage = salvaged.some((one) => one instanceof Resealed) && isWhole(salvaged);
  const views = canSalvage ? salvaged : devices;
  const { media, best } = assemble(views);
  const { problems } = checkDevices(views, progress);
  const errors = problems.filter((one) => one.severity === "error");
  const isRefused = !canSalvage && !isWhole(views);

  // Damage to the freemap's own blocks has the same kinds as that to any other block.
  const own = new Findings();
  new SpaceCheck(media, best.header, own).checkFreemap();
  const messages = new Set(own.problems.map(({ message }) => message));
  const isFreemap = ({ kind, message }: Problem): boolean =>
    FREEMAP_KINDS.includes(kind) || messages.has(message);
  const isCounter = ({ kind }: Problem): boolean => COUNTER_KINDS.includes(kind);

  const members = views.map((view, i) => describe(devices[i], view))
    .sort((a, b) => a.best.header.volu_id - b.best.header.volu_id);
  const [{ device: root, salvaged: slot }] = members;
  const steps: Step[] = [];
  const isBehind = problems.some(({ kind }) => CRASH_KINDS.includes(kind));
  // It goes first: a salvaged header must not come into force with a freemap that is not its own.
  if (!isRefused && (errors.some(isFreemap) || isBehind || slot !== undefined)) {
    steps.push({
      kind: "freemap",
      message: "rebuild the freemap from the tree; what only older headers refer to becomes free",
      run: () => (dropFreemap(root, best.header, best.slot), buildFreemap(devices)),
    });
  }
  if (!isRefused) steps.push(...members.flatMap((one) => headerSteps(one, members.length > 1)));
  if (!isRefused && errors.some(isCounter)) {
    const message = "recount the totals of the blocks, and the inode numbers in use";
    steps.push({ kind: "counter", message, run: () => recount(devices) });
  }
  for (const { kind, pfs: name } of isRefused ? [] : problems) {
    if (name === undefined) continue;
    if (kind === "boot-key") {
      const message = `move the PFS ${name} to the key where the boot loader looks`;
      steps.push({ kind: "pfs", message, run: () => moveBootPfs(devices) });
    } else if (kind === "quorum") {
      const message = `mark the PFS ${name} as contested where DragonFly does not look`;
      steps.push({ kind: "pfs", message, run: () => moveContestMark(devices, name) });
    }
  }
  return {
    actions: steps.map(({ kind, message }) => ({ kind, message })),
    unrepairable: errors.filter((one) =>
      isRefused || !(isFreemap(one) || isCounter(one) || one.kind === "header")
    ),
    isRefused,
    apply(progress: Progress): CheckReport {
      if (steps.length > 0 && devices.some((device) => device.readOnly)) throw new FsError("EROFS");
      for (const step of steps) step.run();
      return checkDevices(devices, progress);
    },
  };
}

function isWhole(devices: readonly BlockDevice[]): boolean {
  try {
    const { media, best } = assemble(devices);
    finish(walkBlocks(media, superRootRef(best.header), () => {}));
    return true;
  } catch (error) {
    if (error instanceof CorruptionError) return false;
    throw error;
  }
}

function describe(device: BlockDevice, view: BlockDevice = device): Member {
  const copies = readHeaderCopies(view);
  const best = chooseHeader(view, copies);
  // Past the volume's end a device may hold anything, and only a valid header there matters.
  const faulty = copies.filter(({ slot, state, header }) =>
    state === "valid"
      ? !equalBytes(header.fsid, best.header.fsid)
      : slot < slotCount(best.header.volu_size)
  );
  return { device, best, faulty, salvaged: view instanceof Resealed ? view.slot : undefined };
}

function headerSteps({ device, best, faulty, salvaged }: Member, isOneOfMany: boolean): Step[] {
  const { volu_id: id } = best.header;
  const step = (slot: number, what: string): Step => ({
    kind: "header",
    message: `volume header ${slot}${isOneOfMany ? ` of volume ${id}` : ""}: ${what}`,
    // The root volume's header may have changed by then.
    run: () => writeCopies(device, (id === 0 ? describe(device).best : best).header, [slot]),
  });
  const steps = faulty.map(({ slot, state }) => {
    if (state === "torn") return step(slot, "finish the write that a power cut tore");
    if (slot >= slotCount(best.header.volu_size)) return step(slot, "erase another file system's");
    const isNext = id === 0 && slot === (best.slot + 1) % slotCount(best.header.volu_size);
    const risk = isNext && state !== "valid" ? "; if it held a later commit, that one is lost" : "";
    return step(slot, `replace it with a copy of header ${best.slot}${risk}`);
  });
  if (salvaged !== undefined) steps.push(step(salvaged, "restore it from its first two sectors"));
  return steps;
}
