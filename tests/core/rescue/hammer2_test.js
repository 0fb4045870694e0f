/** What only HAMMER2 has: several headers, PFSs that number their inodes alike, and old versions. */
import assert from "node:assert/strict";
import { openVolume } from "../../../core/formats.ts";
import { BlockType, HEADER_SPACING } from "../../../core/hammer2/ondisk/layout.ts";
import { GiB } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";
import {
  assertSame,
  fillTree,
  mapOf,
  mkdir,
  newImage,
  put,
  rescued,
  Source,
  truthOf,
  zeroed,
} from "./support.js";

const namesIn = (volume) => [...volume.mount().readdir(1)].map(({ name }) => name).sort().join("");
const write = (fs, ino, text) => fs.write(ino, 0, new TextEncoder().encode(text));
const isIndexBlock = ({ ref }) => ref.type === BlockType.indirect && ref.keyHigh === 0;

/** Header 0 has the first commit, and each later one adds a file. */
function withFourHeaders() {
  const image = newImage("hammer2", { sizes: [7 * GiB] });
  for (const name of "abcd") {
    put(image.fs, image.fs.root, name, name);
    image.volume.commit();
  }
  return image;
}

Deno.test("HAMMER2 opens at any of its headers, but only to be read", () => {
  const { device } = withFourHeaders();
  const at = (header) => openVolume([device.clone()], { readOnly: true, header });
  assert.deepEqual([0, 1, 2, 3].map((slot) => namesIn(at(slot))), ["a", "ab", "abc", "abcd"]);
  assert.deepEqual(at(1).warnings, []);
  assert.deepEqual([at(1).check().inodes - at(0).check().inodes, at(0).check().clean], [1, true]);
  assert.throws(() => at(4), /no valid volume header 4; from the newest, it has 3, 2, 1, 0/);
  assert.throws(() => openVolume([device], { header: 1 }), /can only be read/);
  assert.deepEqual(rescued(device, { header: 1 }).sink.paths, ["a", "b"]);
});

Deno.test("HAMMER2 falls back to an older header with a warning, and rescue finds the newer state", () => {
  const image = withFourHeaders();
  const { device } = image;
  const newest = { offset: 3 * HEADER_SPACING, length: 65536 };
  const cases = [
    [zeroed(device, [newest]), /header 3 is blank; using header 2/],
    [
      zeroed(device, [{ offset: newest.offset + 40, length: 8 }]),
      /header 3 fails its CRC; using header 2/,
    ],
    [new Source(device, [newest]), /header 3 cannot be read; using header 2/],
    [
      zeroed(device, [mapOf(image).roots[0]]),
      /header 3 leads to a damaged super-root; using header 2/,
    ],
  ];
  for (const [source, warning] of cases) {
    assert.deepEqual(rescued(source).sink.paths, ["a", "b", "c", "d"]);
    const volume = openVolume([source], { readOnly: true });
    assert.equal(namesIn(volume), "abc");
    assert.match(volume.warnings.join("\n"), warning);
  }
  // A writer would bury the newer commit.
  assert.throws(() => openVolume([cases[2][0]]), /i\/o error/);
  assert.throws(() => openVolume([cases[3][0]]), /fails its xxhash64 check/);
  const first = new Source(device, [{ offset: 0, length: 512 }]);
  assert.equal(namesIn(openVolume([first], { readOnly: true })), "abcd");
});

Deno.test("PFSs that number their inodes alike are kept apart, even with all their roots gone", () => {
  for (const isTogether of [true, false]) {
    const image = newImage("hammer2", { label: ["A", "B"] });
    const truths = ["A", "B"].map((name, i) => {
      fillTree(image.volume.mount(name), 400, i + 1);
      if (!isTogether || i === 1) image.volume.commit();
      return truthOf(image.volume.mount(name));
    });
    const [a, b] = ["A", "B"].map((name) => mapOf(image, name));
    const losses = [
      a.headers,
      [...a.headers, ...a.roots],
      [a.roots[1], b.roots[1]],
      [...a.headers, ...a.roots, ...b.roots],
      [a.shared.find(isIndexBlock)],
      [a.shared.findLast(isIndexBlock), b.shared.findLast(isIndexBlock)],
    ];
    for (const [i, lost] of losses.entries()) {
      const { sink, report } = rescued(zeroed(image.device, lost));
      const tops = report.pfs.flatMap(({ path }) => path ?? []);
      assert.equal(tops.length, 2, `case ${i}: ${tops}`);
      truths.forEach((truth, seed) => {
        const top = tops.find((path) => sink.files.has(`${path}/s${seed + 1}-0.h`));
        for (const path of sink.paths) if (/lost\+found/.test(path)) sink.files.delete(path);
        assertSame(sink, truth, top, `case ${i} of ${isTogether ? "one commit" : "two"}`);
      });
    }
  }
});

Deno.test("a PFS of which nothing is left is reported, not passed over", () => {
  const image = newImage("hammer2");
  put(image.fs, image.fs.root, "only", "file");
  image.volume.commit();
  const { roots, inodes } = mapOf(image);
  const { report } = rescued(zeroed(image.device, [roots[1], ...inodes.values()]));
  assert.deepEqual([report.complete, report.partial, report.files[0].path], [false, 1, "."]);
});

Deno.test("a lost inode gives way to its last version, which is marked", () => {
  const image = newImage("hammer2");
  const { fs, volume } = image;
  const ino = put(fs, fs.root, "notes", "first");
  for (const text of ["second", "third!"]) {
    volume.commit();
    write(fs, ino, text);
  }
  volume.commit();
  const { sink, report } = rescued(zeroed(image.device, [mapOf(image).inodes.get(ino)]));
  assert.deepEqual([sink.paths, sink.text("notes.older")], [["notes.older"], "second"]);
  assert.deepEqual([report.older, report.complete], [1, false]);
});

Deno.test("a lost block of the index brings back neither a deleted file nor a snapshot's version", () => {
  const image = newImage("hammer2");
  const { fs, volume } = image;
  const inos = Array.from({ length: 20 }, (_, i) => put(fs, fs.root, `f${i}`, `original ${i}`));
  volume.snapshot("DATA", "branch");
  write(volume.mount("branch"), inos[1], "changed in the snapshot");
  volume.commit();
  fs.unlink(fs.root, "f2");
  write(fs, inos[3], "changed in the origin");
  volume.commit();
  const { sink, report } = rescued(zeroed(image.device, mapOf(image).shared.filter(isIndexBlock)));
  assertSame(sink, truthOf(fs));
  assert.deepEqual([report.unverified, report.orphans], [19, 0]);
});

Deno.test("a file without its indirect block is partial, and its inode alone is never taken for a hole", () => {
  const image = newImage("hammer2");
  const { fs } = image;
  const big = put(fs, fs.root, "big", seeded(1).bytes(600_000));
  const small = put(fs, fs.root, "small", seeded(2).bytes(3000));
  for (let i = 0; i < 6; i++) put(fs, fs.root, `f${i}`, "filler");
  image.volume.commit();
  const { own, inodes, shared } = mapOf(image);
  const indirect = own.get(big).find(({ ref }) => ref.type === BlockType.indirect);
  // The second sector holds the blockrefs of the file's fifth to eighth blocks.
  const torn = rescued(zeroed(image.device, [{ offset: indirect.offset + 512, length: 512 }]));
  assert.deepEqual(torn.report.files[0].missing, [{ offset: 4 * 65536, length: 4 * 65536 }]);
  const blockset = { offset: inodes.get(small).offset + 512, length: 512 };
  const { sink } = rescued(zeroed(image.device, [blockset, ...shared.filter(isIndexBlock)]));
  assert.deepEqual(sink.paths.filter((path) => !path.startsWith("f")), ["big", "small.corrupted"]);
});

Deno.test("every version of a path is found, from the root or from any directory", () => {
  const { fs, volume, device } = newImage("hammer2", { label: ["DATA", "OTHER"] });
  const [home, other] = [mkdir(fs, fs.root, "home"), volume.mount("OTHER")];
  const [ann, bob] = ["ann", "bob"].map((name) => mkdir(fs, home, name));
  const profile = put(fs, ann, "profile", "one");
  put(fs, mkdir(fs, bob, "profile"), "inside", "a directory's");
  // The same inode numbers, under other names.
  for (const name of ["w", "x", "y", "z"]) put(other, other.root, name, "another PFS's");
  volume.commit();
  write(fs, profile, "two");
  volume.commit();
  fs.unlink(ann, "profile");
  volume.commit();
  const find = (path, flags) => {
    const { sink } = rescued(device, { versions: { path, ...flags } });
    return sink.paths.flatMap((path) =>
      sink.files.get(path).bytes ? `${path} ${sink.text(path)}` : []
    );
  };
  const both = ["profile.00001 one", "profile.00002 two"];
  assert.deepEqual(find("/home/ann"), both.map((line) => `home/ann/${line}`));
  assert.deepEqual(find("ann/profile"), both.map((line) => `ann/${line}`));
  assert.deepEqual(find("profile"), [...both, "profile/inside.00001 a directory's"]);
  assert.deepEqual(find("profile", { fileOnly: true }), both);
  assert.equal(find("/").length, 7);
  for (const path of ["/ann", "home/nobody", "/home/../home"]) {
    assert.throws(() => find(path), /no version of .* was found/);
  }
});

Deno.test("data without check codes is unverified, and counts as lost in a strict recover", () => {
  const { fs, volume, device } = newImage("hammer2", { check: "disabled" });
  put(fs, fs.root, "file", seeded(1).bytes(5000));
  volume.commit();
  const outcome = (versions) =>
    rescued(device, { versions }).report.files.map((f) => `${f.status} ${f.path}`);
  assert.deepEqual(outcome(), ["unverified file"]);
  assert.deepEqual(outcome({ path: "file" }), ["partial file.00001.corrupted"]);
  assert.deepEqual(outcome({ path: "file", relaxed: true }), ["unverified file.00001"]);
});
