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
export function dumpHammerTree(image: string, options: HammerTreeOptions): Promise<DumpResult> {
  return readMedium(
    "dumpHammerTree",
    image,
    options,
    async () => (await import("./hammer/show.ts")).show,
  );
}

/** Dumps the zone and the free bytes of each of HAMMER's big-blocks, as `hammer blockmap` does. */
export function dumpHammerBlockmap(image: string, options: HammerDumpOptions): Promise<DumpResult> {
  return readMedium(
    "dumpHammerBlockmap",
    image,
    options,
    async () => (await import("./hammer/maps.ts")).blockmap,
  );
}

/** Compares HAMMER's blockmap with what is allocated, as `hammer checkmap` does. */
export function checkHammerBlockmap(
  image: string,
  options: HammerDumpOptions,
): Promise<DumpResult> {
  return readMedium(
    "checkHammerBlockmap",
    image,
    options,
    async () => (await import("./hammer/maps.ts")).checkmap,
  );
}

/** Dumps and verifies HAMMER's log, the UNDO/REDO FIFO, as `hammer show-undo` does. */
export function dumpHammerFifo(image: string, options: HammerDumpOptions): Promise<DumpResult> {
  return readMedium(
    "dumpHammerFifo",
    image,
    options,
    async () => (await import("./hammer/maps.ts")).showUndo,
  );
}

/** Dumps and verifies HAMMER2's block tree, as `hammer2 show` does. */
export function dumpHammer2Tree(image: string, options: Hammer2DumpOptions): Promise<DumpResult> {
  return readMedium(
    "dumpHammer2Tree",
    image,
    options,
    async () => (await import("./hammer2/show.ts")).show,
  );
}

/** Dumps HAMMER2's map of free space, as `hammer2 freemap` does. */
export function dumpHammer2Freemap(
  image: string,
  options: Hammer2DumpOptions,
): Promise<DumpResult> {
  return readMedium(
    "dumpHammer2Freemap",
    image,
    options,
    async () => (await import("./hammer2/show.ts")).freemap,
  );
}

/** Dumps the header of each HAMMER2 volume, as `hammer2 volhdr` does. */
export function dumpHammer2Headers(
  image: string,
  options: Hammer2DumpOptions,
): Promise<DumpResult> {
  return readMedium(
    "dumpHammer2Headers",
    image,
    options,
    async () => (await import("./hammer2/show.ts")).volhdr,
  );
}

/** Verifies HAMMER2's check codes as far as the first damage, as `fsck_hammer2` does. */
export function verifyHammer2(image: string, options: VerifyOptions = {}): Promise<VerifyReport> {
  return readMedium(
    "verifyHammer2",
    image,
    options,
    async () => (await import("./hammer2/fsck.ts")).fsck,
  );
}

type Reader<Options, Result> = (
  devices: BlockDevice[],
  output: Output,
  options: Options,
  image: string,
) => Result;

function readMedium<Options extends Partial<TextOptions>, Result>(
  name: string,
  image: string,
  options: Options,
  load: () => Promise<Reader<Options, Result>>,
): Promise<Result> {
  return operate(
    { name: `inspect.${name}`, args: [image, options], mountOf: mountOfImage, onlyReads: true },
    async (images) => {
      const read = await load();
      const location = parseImage(image, options);
      if (!images.server) warnIfChanging(location, options);
      const devices = openDevices(location.volumes, { ...options, readOnly: true });
      try {
        return about(
          image,
          () => withOutput(options, (output) => read(devices, output, options, image)),
        );
      } finally {
        for (const device of devices) device.close();
      }
    },
  );
}
