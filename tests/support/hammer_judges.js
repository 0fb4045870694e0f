/** DragonFly's own tools as the judges of a HAMMER file system. Only for use when `peers` is true. */
import assert from "node:assert/strict";
import { MiB } from "../../core/base/size.ts";
import { peer } from "./peers.js";

const LIMITS = { seconds: 600, maxBytes: 400 * MiB };

/** Copies what a `SparseDevice` holds to a new file with holes. */
export function saveDevice(device, path) {
  using file = Deno.openSync(path, { write: true, create: true, truncate: true });
  file.truncateSync(device.size);
  const buffer = new Uint8Array(MiB);
  for (const { offset, length } of device.extents()) {
    file.seekSync(offset, Deno.SeekMode.Start);
    for (let done = 0; done < length;) {
      const piece = buffer.subarray(0, length - done);
      device.read(offset + done, piece);
      done += file.writeSync(piece);
    }
  }
  return path;
}

/** Runs `body` with the volumes as paths joined by colons. They come as that, or as `SparseDevice`s. */
export function withImageFiles(volumes, body) {
  if (typeof volumes === "string") return body(volumes);
  const directory = Deno.makeTempDirSync({ prefix: "hammerfs-test-" });
  try {
    return body([volumes].flat().map((one, i) => saveDevice(one, `${directory}/${i}`)).join(":"));
  } finally {
    Deno.removeSync(directory, { recursive: true });
  }
}

/** These tools exit with 0 whatever they find, so their closing counts decide. */
function assertCounts(args, counted) {
  const { code, stdout, stderr } = peer("hammer", ["-v", ...args], LIMITS);
  const marked = stdout.match(/^(B|.*error=B).*/gm)?.slice(0, 10) ?? [];
  const counts = stdout.match(/^\d+ (bad \w+|errors)$/gm);
  assert.deepEqual(
    { code, marked, counts },
    { code: 0, marked: [], counts: counted.map((what) => `0 ${what}`) },
    `hammer ${args.join(" ")}: ${code}\n${marked.join("\n")}\n${counts}\n${stderr}`,
  );
}

export function assertShowAccepts(volumes) {
  withImageFiles(volumes, (images) => {
    assertCounts(["-f", images, "show"], ["bad nodes", "bad elms", "bad records"]);
  });
}

/** Has `show` and `checkmap` look at volumes that have been committed. */
export function judgeHammer(volumes) {
  withImageFiles(volumes, (images) => {
    assertShowAccepts(images);
    assertCounts(["-f", images, "checkmap"], ["bad nodes", "errors"]);
  });
}
