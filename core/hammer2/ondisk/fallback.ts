/** Which commit is opened when the newest cannot be had, and what the user is told about it. */
import type { BlockDevice } from "../../device/device.ts";
import { hasCode, InputError } from "../../fs/errors.ts";
import { readBlock } from "./block.ts";
import { newestFirst } from "./header.ts";
import { assemble, type Assembly } from "./media.ts";
import { superRootRef } from "./blockref.ts";

/**
 * A damaged header is passed over, as in DragonFly. One that is whole and has lost its super-root,
 * or that cannot be read, is passed over only by a reader: a writer would bury the newer commit.
 */
export function assembleToOpen(
  devices: readonly BlockDevice[],
  readOnly: boolean,
  slot: number | undefined,
): Assembly & { warnings: string[] } {
  if (slot !== undefined && !readOnly) {
    throw new InputError("a file system that is opened at a chosen header can only be read");
  }
  let chosen = assemble(devices, slot);
  const [copies] = chosen.copies;
  const failure = copies.find((copy) => copy.failure)?.failure;
  if (failure && !readOnly) throw failure;
  if (slot !== undefined) return { ...chosen, warnings: [] };

  const problems = copies.filter(({ state }) => state === "damaged");
  const [newest, ...others] = newestFirst(copies);
  // Commits take the slots in turn, so a blank one after the newest may have held a newer.
  const next = copies.find((copy) => copy.slot === newest.slot + 1);
  if (next?.state === "blank") problems.push({ ...next, problem: "is blank" });
  const older = others.filter(({ header }) => header.mirror_tid < newest.header.mirror_tid);
  if (readOnly && older.length > 0 && !hasSuperRoot(chosen)) {
    const sound = older.map((copy) => assemble(devices, copy.slot)).find(hasSuperRoot);
    if (sound) problems.push({ ...newest, problem: "leads to a damaged super-root" });
    chosen = sound ?? chosen;
  }
  const warnings = problems.map(({ slot, problem }) =>
    `${chosen.media.root.name}: volume header ${slot} ${problem}; ` +
    `using header ${chosen.best.slot}, which may be older`
  );
  return { ...chosen, warnings };
}

function hasSuperRoot({ media, best }: Assembly): boolean {
  try {
    readBlock(media, superRootRef(best.header));
    return true;
  } catch (error) {
    if (hasCode(error, "EIO")) return false;
    throw error;
  }
}
