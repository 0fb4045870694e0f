/** What only HAMMER has: history, a FIFO, a blockmap, and nodes that are changed in place. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { BIG_BLOCK_BYTES, NodeType } from "../../../core/hammer/ondisk/layout.ts";
import { KiB, MiB } from "../../../core/base/size.ts";
import { assertSame, fillTree, mapOf, newImage, put, rescued, truthOf, zeroed } from "./support.js";

function filled(options, count = 400) {
  const image = newImage("hammer", options);
  fillTree(image.fs, count);
  image.volume.commit();
  return { ...image, truth: truthOf(image.fs), map: mapOf(image) };
}

const recordsOf = ({ node }) => Array.from({ length: node.count }, (_, at) => node.element(at));

Deno.test("the header, the root, the blockmap and the FIFO may all be gone, in any version", () => {
  for (const options of [{ version: 1 }, { version: 6, bootSize: "3m", auxSize: "48k" }, {}]) {
    const { device, truth, map } = filled(options, 150);
    const front = { offset: 0, length: map.headers[0].length + 3 * BIG_BLOCK_BYTES };
    const maps = { offset: map.headers[0].length, length: 3 * BIG_BLOCK_BYTES };
    for (const lost of [[maps], [front], [front, ...map.roots]]) {
      assertSame(rescued(zeroed(device, lost)).sink, truth, "", JSON.stringify(options));
    }
  }
});

Deno.test("a volume is found on a disk that has lost its partition table", () => {
  const { device, truth, map } = filled({}, 150);
  const [volume, disk] = [zeroed(device, map.headers), new SparseDevice(device.size + MiB)];
  for (const { offset, length } of volume.extents()) {
    const bytes = new Uint8Array(length);
    volume.read(offset, bytes);
    disk.write(offset + 63 * 512, bytes);
  }
  assertSame(rescued(disk).sink, truth);
});

Deno.test("a header that points to the wrong place is overruled by the records", () => {
  const { device, truth } = filled({}, 150);
  device.write(24, new Uint8Array(BigUint64Array.of(BigInt(32 * KiB)).buffer));
  assertSame(rescued(device).sink, truth);
});

Deno.test("a leaf with a dead sector still gives its other records, as unverified", () => {
  const { device, truth, map } = filled();
  const leaf = map.shared.find((one) =>
    one.node.count > 40 && recordsOf(one).every(({ rec_type }) => rec_type === 0x10)
  );
  const { sink, report } = rescued(zeroed(device, [{ offset: leaf.offset + 512, length: 512 }]));
  assert.ok(report.partial >= 1 && report.partial <= 8 && report.unverified >= 10);
  for (const { path } of report.files.filter(({ status }) => status === "unverified")) {
    assert.equal(sink.lineOf(path), truth.get(path).line);
  }
});

Deno.test("a file that has lost only its inode comes back marked, with its likely size", () => {
  const image = newImage("hammer");
  const ino = put(image.fs, image.fs.root, "notes", "still here");
  image.volume.commit();
  const { sink } = rescued(zeroed(image.device, [mapOf(image).inodes.get(ino)]));
  assert.deepEqual([sink.paths, sink.text("notes.corrupted")], [["notes.corrupted"], "still here"]);
});

Deno.test("a hole is reported as damage if its records may have been in a lost leaf", () => {
  const image = newImage("hammer");
  const ino = put(image.fs, image.fs.root, "big", new Uint8Array(12 * MiB).fill(1));
  image.volume.commit();
  const map = mapOf(image);
  const leaf = map.shared.filter(({ node }) => node.type === NodeType.LEAF).at(-1);
  assert.ok(recordsOf(leaf).every(({ obj_id }) => obj_id === BigInt(ino)));
  const start = leaf.node.element(0).file_end - 64 * KiB;
  for (const lost of [[leaf], [leaf, ...map.roots], [leaf, ...map.roots, ...map.headers]]) {
    const { files } = rescued(zeroed(image.device, lost)).report;
    const { missing } = files.find(({ path }) => path === "big.corrupted");
    assert.deepEqual(missing, [{ offset: start, length: 12 * MiB - start }]);
  }
});

Deno.test("the three scopes of a scan read less and less, and the full one finds a freed copy", () => {
  const { device, truth, map } = filled();
  const rootless = zeroed(device, map.roots);
  rootless.write(200 * MiB, new Uint8Array([1]));
  const scanned = ["full", "used", "quick"].map((scan) => {
    const { sink, report } = rescued(rootless, { scan });
    assertSame(sink, truth);
    return report.scannedBytes;
  });
  assert.ok(scanned[0] > scanned[1] && scanned[1] > scanned[2], `${scanned}`);

  // As reblocking leaves it.
  const leaf = map.shared.at(-2);
  const moved = zeroed(device, [leaf]);
  moved.write(map.headers[0].length + 200 * MiB, leaf.node.page.bytes);
  assertSame(rescued(moved, { scan: "full" }).sink, truth);
  assert.equal(rescued(moved, { scan: "used" }).report.complete, false);
});

Deno.test("an old copy of a lost leaf stands in, and its files are marked", () => {
  const image = filled();
  const { fs, volume, device } = image;
  const ino = put(fs, fs.root, "notes", "before");
  volume.commit();
  const holder = () => mapOf(image).own.get(ino).findLast(({ node }) => node);
  const old = holder();
  fs.write(ino, 0, new TextEncoder().encode("after!"));
  volume.commit();
  const damaged = zeroed(device, [holder()]);
  damaged.write(image.map.headers[0].length + 200 * MiB, old.node.page.bytes);
  const { sink } = rescued(damaged);
  assert.deepEqual([sink.text("notes"), sink.text("notes.older")], [undefined, "before"]);
});
