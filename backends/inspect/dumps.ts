/**
 * Dumps the medium in the text of DragonFly's tools, or as JSON. These functions read the devices
 * directly, so only the volume headers need to be sound. They never pause: if the image is mounted,
 * its server runs them between two changes.
 */
import type { BlockDevice } from "../../core/device/device.ts";
import { about } from "../../core/fs/errors.ts";
import { warnIfChanging } from "../images/images.ts";
import { mountOfImage, parseImage } from "../images/location.ts";
import { operate } from "../images/operate.ts";
import { openDevices } from "../images/volumes.ts";
import type {
  DumpResult,
  Hammer2DumpOptions,
  HammerDumpOptions,
  HammerTreeOptions,
  TextOptions,
  VerifyOptions,
  VerifyReport,
} from "./options.ts";
import { type Output, withOutput } from "./output.ts";

/** Dumps and verifies HAMMER's B-Tree, as `hammer show` does. */
export async function dumpHammerTree(
  image: string,
  options: HammerTreeOptions,
): Promise<DumpResult> {
  const { show } = await import("./hammer/show.ts");
  return await readMedium("dumpHammerTree", image, options, show);
}

/** Dumps the zone and the free bytes of each of HAMMER's big-blocks, as `hammer blockmap` does. */
export async function dumpHammerBlockmap(
  image: string,
  options: HammerDumpOptions,
): Promise<DumpResult> {
  const { blockmap } = await import("./hammer/maps.ts");
  return await readMedium("dumpHammerBlockmap", image, options, blockmap);
}

/** Compares HAMMER's blockmap with what is allocated, as `hammer checkmap` does. */
export async function checkHammerBlockmap(
  image: string,
  options: HammerDumpOptions,
): Promise<DumpResult> {
  const { checkmap } = await import("./hammer/maps.ts");
  return await readMedium("checkHammerBlockmap", image, options, checkmap);
}

/** Dumps and verifies HAMMER's log, the UNDO/REDO FIFO, as `hammer show-undo` does. */
export async function dumpHammerFifo(
  image: string,
  options: HammerDumpOptions,
): Promise<DumpResult> {
  const { showUndo } = await import("./hammer/maps.ts");
  return await readMedium("dumpHammerFifo", image, options, showUndo);
}

/** Dumps and verifies HAMMER2's block tree, as `hammer2 show` does. */
export async function dumpHammer2Tree(
  image: string,
  options: Hammer2DumpOptions,
): Promise<DumpResult> {
  const { show } = await import("./hammer2/show.ts");
  return await readMedium("dumpHammer2Tree", image, options, show);
}

/** Dumps HAMMER2's map of free space, as `hammer2 freemap` does. */
export async function dumpHammer2Freemap(
  image: string,
  options: Hammer2DumpOptions,
): Promise<DumpResult> {
  const { freemap } = await import("./hammer2/show.ts");
  return await readMedium("dumpHammer2Freemap", image, options, freemap);
}

/** Dumps the header of each HAMMER2 volume, as `hammer2 volhdr` does. */
export async function dumpHammer2Headers(
  image: string,
  options: Hammer2DumpOptions,
): Promise<DumpResult> {
  const { volhdr } = await import("./hammer2/show.ts");
  return await readMedium("dumpHammer2Headers", image, options, volhdr);
}

/** Verifies HAMMER2's check codes as far as the first damage, as `fsck_hammer2` does. */
export async function verifyHammer2(
  image: string,
  options: VerifyOptions = {},
): Promise<VerifyReport> {
  const { fsck } = await import("./hammer2/fsck.ts");
  return await readMedium("verifyHammer2", image, options, fsck);
}

function readMedium<Options extends Partial<TextOptions>, Result>(
  name: string,
  image: string,
  options: Options,
  read: (devices: BlockDevice[], output: Output, options: Options, image: string) => Result,
): Promise<Result> {
  return operate(
    { name: `inspect.${name}`, args: [image, options], mountOf: mountOfImage, onlyReads: true },
    (images) => {
      const location = parseImage(image, options);
      if (!images.server) warnIfChanging(location, options);
      const devices = openDevices(location.volumes, { ...options, readOnly: true });
      try {
        const dump = (output: Output): Result => read(devices, output, options, image);
        return about(image, () => withOutput(options, dump));
      } finally {
        for (const device of devices) device.close();
      }
    },
  );
}
