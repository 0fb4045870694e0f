/** HAMMER2 as a format that can be rescued. */
import type { RescueContext, Rescuer, Salvage } from "../../rescue/remains.ts";
import type { Steps } from "../../base/steps.ts";
import { isUsable, readHeaderCopies } from "../ondisk/header.ts";
import { Inode } from "../ondisk/layout.ts";
import { adoptPieces, findFamilies } from "./adoption.ts";
import { Blocks } from "./blocks.ts";
import { Catalog, findsIn } from "./catalog.ts";
import { PfsRemains } from "./pfs.ts";
import { rootsOfHeader, rootsOfScan } from "./roots.ts";
import { joinVolumes } from "./volumes.ts";

function* open(context: RescueContext): Steps<Salvage> {
  const volumes = joinVolumes(context);
  const blocks = new Blocks(volumes.media);
  const header = volumes.mayBeOld ? undefined : volumes.header;
  const known = header && rootsOfHeader(blocks, header);
  const pfs = (known ?? []).map((root) => new PfsRemains(blocks, root));
  let isScanned = false;

  function* scan(): Steps<void> {
    if (isScanned) return;
    isScanned = true;
    const catalog = new Catalog(blocks, context);
    yield* catalog.scan(volumes, context);
    const list = known ? { roots: [], completeAt: Infinity } : rootsOfScan(blocks, catalog, header);
    for (const root of list.roots) pfs.push(new PfsRemains(blocks, root));
    const present = pfs.flatMap(({ origin }) => origin.inode ?? []);
    const kinship = yield* findFamilies(blocks, catalog, context, present);
    yield* adoptPieces(blocks, kinship, pfs, { ...list, limit: header?.mirror_tid ?? Infinity });
  }

  if (known) return { pfs, scan };
  yield* scan();
  if (pfs.some(({ origin }) => !origin.isSure)) {
    const lost = header ? "the super-root" : volumes.header ? "a volume header" : "every header";
    context.warn(
      `${lost} is lost; using the newest state that a scan found, which may not be the last`,
    );
  }
  for (const { name, origin } of pfs) {
    if (!origin.isLost) continue;
    context.warn(
      `the root of ${name === undefined ? "a PFS" : `PFS ${name}`} is lost; its newest blocks ` +
        "stand in, and files that were deleted or changed last may appear as they were",
    );
  }
  return { pfs, scan };
}

export const hammer2Rescuer: Rescuer = {
  hasHeader: (device) => readHeaderCopies(device).some(isUsable),
  traces: (window) => [...findsIn(window)].filter((found) => found instanceof Inode).length,
  open,
};
