/** The two promises: all comes back without headers and root, and all that random damage spares. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { crc32 } from "node:zlib";
import { readHostTree } from "../../../backends/host/read_tree.ts";
import { RangeSet } from "../../../core/rescue/ranges.ts";
import { MiB } from "../../../core/base/size.ts";
import { ImageSink } from "../../../core/tree/image_sink.ts";
import { withImageFiles } from "../../support/hammer_judges.js";
import { peer, peers } from "../../support/peers.js";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { readAll } from "../../support/workload.js";
import {
  assertSame,
  fillTree,
  FORMATS,
  mapOf,
  newImage,
  rescued,
  SOAK,
  Source,
  truthOf,
  zeroed,
} from "./support.js";

const SMALL_FILES = "/usr/include";
const SEEDS = SOAK ? 12 : 3;
const images = {};

function imageOf(type) {
  if (images[type]) return images[type];
  const image = newImage(type, {
    sizes: [(type === "hammer2" ? 7000 : SOAK ? 1000 : 128) * MiB],
    undoSize: "8m",
  });
  if (SOAK && existsSync(SMALL_FILES)) {
    const sink = new ImageSink(image.fs, image.fs.root);
    for (const event of readHostTree(SMALL_FILES)) sink.accept(event);
    sink.finish();
  } else fillTree(image.fs, 1000);
  image.volume.commit();
  return images[type] = { ...image, truth: truthOf(image.fs), map: mapOf(image) };
}

/** Destroys one in a hundred of the units that hold anything, by zeros, by noise or as bad sectors. */
function damage({ device, map }, seed) {
  const random = seeded(seed);
  const [unit, manner] = [
    [4096, 16384, 512, 65536][seed % 4],
    ["noise", "zeros", "errors"][seed % 3],
  ];
  const used = new RangeSet();
  for (
    const { offset, length } of [map.headers, map.roots, map.shared, ...map.own.values()].flat()
  ) {
    used.add(Math.floor(offset / unit), Math.ceil((offset + length) / unit));
  }
  const [copy, hit] = [device.clone(), new RangeSet()];
  for (const [from, to] of used.ranges) {
    for (let at = from * unit; at < to * unit; at += unit) {
      if (!random.chance(0.01)) continue;
      hit.add(at, at + unit);
      copy.write(at, manner === "noise" ? random.bytes(unit) : new Uint8Array(unit));
    }
  }
  const bad = hit.ranges.map(([offset, end]) => ({ offset, length: end - offset }));
  const source = new Source(copy, manner === "errors" ? bad : []);
  return { copy, source, hit, context: `seed ${seed}, ${manner} in units of ${unit}` };
}

for (const type of FORMATS) {
  Deno.test(`${type}: with all headers and the root zeroed, every file comes back as it was`, () => {
    const { device, truth, map } = imageOf(type);
    const losses = [map.headers, map.roots, [...map.headers, map.roots[0]], [
      ...map.headers,
      ...map.roots,
    ]];
    for (const [i, lost] of losses.entries()) {
      const { sink, report } = rescued(zeroed(device, lost));
      assertSame(sink, truth, "", `case ${i}`);
      assert.deepEqual([report.type, report.complete, report.orphans], [type, true, 0]);
      assert.ok(report.warnings.length > 0 && report.scannedBytes > 0);
    }
  });

  Deno.test(`${type}: with 1% of blocks destroyed, every file whose own blocks survive comes back`, () => {
    const image = imageOf(type);
    const { truth, map } = image;
    const genuine = new Set([...truth.values()].map(({ line }) => line));
    for (let seed = 0; seed < SEEDS; seed++) {
      const { source, hit, context } = damage(image, seed);
      const { sink, report } = rescued(source);
      const good = sink.paths.filter((path) =>
        sink.files.get(path).type === "file" && !/\.(corrupted|older)$/.test(path)
      );
      const returned = new Set(sink.paths.map((path) => sink.lineOf(path)));
      const files = [...truth].filter(([, { type }]) => type !== "directory");
      const survivors = files.filter(([, { ino }]) =>
        !map.own.get(ino).some(({ offset, length }) => hit.overlaps(offset, offset + length))
      );
      assert.ok(survivors.length < files.length && !report.complete, context);
      assert.deepEqual(survivors.filter(([, { line }]) => !returned.has(line)), [], context);
      // Nothing without a mark differs from the original, and nothing has another's name.
      const untimed = new Set(
        report.files.filter(({ reason }) => /time/.test(reason)).map(({ path }) => path),
      );
      const digestOf = (line) => line?.split(" ").at(-1);
      const wrong = good.filter((path) => {
        const [line, original] = [sink.lineOf(path), truth.get(path)?.line];
        if (untimed.has(path)) return original && digestOf(line) !== digestOf(original);
        return path.startsWith("lost+found/") ? !genuine.has(line) : line !== original;
      });
      assert.deepEqual(wrong, [], context);
      if (SOAK) {
        const { whole, unverified, older, partial, lost, orphans } = report;
        const counts = { whole, unverified, older, partial, lost, orphans };
        console.log(
          `${context}: ${survivors.length} of ${files.length} spared`,
          JSON.stringify(counts),
        );
      }
    }
  });
}

Deno.test(
  "hammer: after the same damage it returns at least as many files as DragonFly's recover",
  {
    ignore: !peers,
  },
  async () => {
    const image = imageOf("hammer");
    const digestOf = (bytes) => `${bytes.length} ${crc32(bytes)}`;
    const files = [...image.truth.values()].filter(({ type }) => type === "file");
    const wanted = files.map(({ ino }) => digestOf(readAll(image.fs, ino)));
    const countIn = (contents) => {
      const found = new Set(contents.map(digestOf));
      return wanted.filter((digest) => found.has(digest)).length;
    };
    for (let seed = 0; seed < (SOAK ? 6 : 1); seed++) {
      const { copy, context } = damage(image, seed);
      // DragonFly's cannot start without the header.
      const header = new Uint8Array(16384);
      image.device.read(0, header);
      copy.write(0, header);
      const ours = countIn(
        [...rescued(copy).sink.files.values()].flatMap(({ bytes }) => bytes ?? []),
      );
      const theirs = await withTemp((directory) => {
        withImageFiles(
          copy,
          (path) => peer("hammer", ["-f", `${path}`, "recover", directory, "full"]),
        );
        return countIn([...contentsBelow(directory)]);
      });
      if (SOAK) console.log(`${context}: ${ours} files against ${theirs}, of ${files.length}`);
      assert.ok(theirs > 0 && ours >= theirs, `${context}: ${ours} against ${theirs}`);
    }
  },
);

function* contentsBelow(directory) {
  for (const { name, isFile, isDirectory } of Deno.readDirSync(directory)) {
    if (isDirectory) yield* contentsBelow(`${directory}/${name}`);
    else if (isFile) yield Deno.readFileSync(`${directory}/${name}`);
  }
}
