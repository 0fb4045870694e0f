/**
 * Three power cuts under DragonFly's kernel:
 *
 * - hammer-crashed-tail: a file was cut to 944 bytes, and its last block is not yet zeroed.
 * - hammer-crashed-symlink: two symlinks have no target record.
 * - hammer-crashed-redo: the files in `keep/` have REDO records to replay. One manifest is the stock
 *   kernel's, and one that of a kernel which no longer skips records after their TERM records.
 */
import { openHammer } from "../../core/hammer/format.ts";
import { assertMatchesManifest, kernelImage } from "../support/kernel_fixture.js";

/** A replayed write takes the time of the recovery. */
const replayedTimes = (path) => path.startsWith("keep/") ? ["mtimeUs"] : [];

for (
  const [image, manifest = image, ignores] of [
    ["hammer-crashed-tail"],
    ["hammer-crashed-symlink"],
    ["hammer-crashed-redo", "hammer-crashed-redo.fixed-kernel", replayedTimes],
  ]
) {
  Deno.test(`${image} recovers to the tree that the kernel read, in memory and on the device`, () => {
    const device = kernelImage(image);
    for (const readOnly of [true, false, true]) {
      assertMatchesManifest(openHammer([device], { readOnly }).mount(), manifest, ignores);
    }
  });
}
