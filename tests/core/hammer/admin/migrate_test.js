/** From HAMMER to HAMMER2, and from the first version of HAMMER to the last. */
import assert from "node:assert/strict";
import { openDevice } from "../../../../backends/devices/open_device.ts";
import { SparseDevice } from "../../../../backends/devices/sparse.ts";
import { migrateToHammer2 } from "../../../../core/migrate/migrate.ts";
import { FileFlag } from "../../../../core/fs/flags.ts";
import { openHammer } from "../../../../core/hammer/format.ts";
import { Key } from "../../../../core/hammer/ondisk/key.ts";
import { RecordType } from "../../../../core/hammer/ondisk/layout.ts";
import { MiB } from "../../../../core/base/size.ts";
import { inoOf, put, soak } from "../support.js";
import { judgeHammer } from "../../../support/hammer_judges.js";
import { succeeds } from "../../../support/inline_cli.js";
import { peers } from "../../../support/peers.js";
import { seeded } from "../../../support/random.js";
import { withTemp } from "../../../support/temp.js";
import { assertClean, treeOf, Workload } from "../../../support/workload.js";
import { mountPfs, start, treeAt } from "./support.js";

/** What `treeOf` leaves out. */
function timesOf(fs, directory, path = "", times = {}) {
  const { mtimeUs, ctimeUs, atimeUs, flags, gid } = fs.stat(directory);
  times[path] = [mtimeUs, ctimeUs, atimeUs, flags, gid];
  for (
    const { name, ino } of fs.stat(directory).type === "directory" ? fs.readdir(directory) : []
  ) {
    timesOf(fs, ino, `${path}/${name}`, times);
  }
  return times;
}

for (let seed = 1; seed <= (soak ? 30 : 1); seed++) {
  Deno.test(`every PFS and snapshot arrives on HAMMER2 as it was, seed ${seed}`, () => {
    const { volume, admin, pass } = start({ version: seed % 2 ? 7 : 2 });
    admin.createPfs({ link: "/home" });
    const works = [0, 1].map((id) => {
      const fs = mountPfs(volume, id);
      const directory = fs.create(fs.root, "work", { type: "directory" });
      return new Workload(fs, seed * 2 + id, { directory, maxSize: 150_000 });
    });
    for (let round = 0; round < 5; round++) {
      works.forEach((work, id) => {
        for (let i = 0; i < 70; i++) work.step(), pass(1);
        const ino = work.fs.create(work.root.ino, `tmp${round}`, {
          type: "file",
          flags: FileFlag.nohistory,
        });
        admin.takeSnapshot(id, { link: `/link${id}.${round}` });
        work.fs.write(ino, 0, new Uint8Array(10).fill(round + 1));
      });
    }
    admin.downgradePfs(1);
    const { volume: copy, pfs } = migrateToHammer2(volume, [new SparseDevice(256 * MiB)]);
    assert.deepEqual(pfs.map(({ name, snapshots }) => [name, snapshots.length]), [["DATA", 5], [
      "home",
      5,
    ]]);
    for (const { id, name, snapshots } of pfs) {
      const fs = mountPfs(volume, id);
      for (const { tid, name: other } of [...snapshots, { name }]) {
        const made = copy.mount(other);
        assert.deepEqual(treeOf(made), tid ? treeAt(fs, tid) : treeOf(fs), other);
        assert.deepEqual(
          timesOf(made, made.root),
          timesOf(fs, tid ? fs.asOf(fs.root, tid) : fs.root),
        );
      }
    }
    assertClean(copy);
  });
}

Deno.test("snapshots share on HAMMER2 what did not change, even if it moved", () => {
  const { volume, fs, admin } = start();
  const random = seeded(1);
  const large = put(fs, "large0", random.bytes(4 * MiB));
  for (let i = 0; i < 8; i++) {
    admin.takeSnapshot(0, { note: "same" });
    fs.write(large, i * 300_000, random.bytes(100));
    fs.rename(fs.root, `large${i}`, fs.root, `large${i + 1}`);
  }
  let written = 0;
  const onProgress = (bytes) => written = bytes;
  const { volume: copy, pfs } = migrateToHammer2(volume, [new SparseDevice(128 * MiB)], {
    onProgress,
  });
  assert.equal(written, 4 * MiB + 8 * 65_536);
  const { capacity, free } = copy.info();
  assert.ok(capacity - free < 6 * MiB, `${capacity - free}`);
  assert.deepEqual(pfs[0].snapshots.slice(0, 2).map(({ name }) => name), [
    "DATA.same",
    "DATA.same.2",
  ]);
  assert.ok(inoOf(copy.mount("DATA.same.8"), "/large7"));
});

/** Every version of every record of a file, with its data. */
function recordsOf(path) {
  const volume = openHammer([openDevice(path, { readOnly: true })]);
  const { store } = volume.inodes;
  const found = [];
  store.scanAll(Key.FIRST, Key.LAST, (record) => {
    if (record.rec_type < RecordType.PFS) {
      found.push(`${record.slice(0, 48)} ${store.read(record)}`);
    }
  });
  volume.close();
  return found;
}

const samples = Deno.env.get("HAMMERFS_SAMPLES");

Deno.test({
  name: "a version 1 disk that DragonFly wrote goes to version 7 with its history whole",
  ignore: !samples || !soak,
  fn: () =>
    withTemp(async (top) => {
      const disk = `${top}/v1.img`;
      const script =
        'bzip2 -dc "$1/dragonfly-hammer-v1.raw.bz2" | dd of="$2" bs=64k iflag=fullblock conv=sparse';
      assert.ok(
        new Deno.Command("sh", { args: ["-c", script, "sh", samples, disk] }).outputSync().success,
      );
      const history = async () => {
        const all = [recordsOf(disk)];
        for (const path of ["", "test", "a", "a/b/c/bar"]) {
          const lines = await succeeds("hammer", "history", `${disk}/${path}`);
          all.push(lines);
          for (const [, tid] of lines.matchAll(/^ +(?:0x)?([0-9a-f]{16})/gm)) {
            all.push(await succeeds("ls", "-lR", `${disk}/@@0x${tid}/`));
          }
        }
        for (const path of ["test", "test@@0x00000001007a1520", "a/b/c/bar"]) {
          all.push(await succeeds("cat", `${disk}/${path}`));
        }
        return all;
      };
      const before = await history();
      assert.equal(before[0].length, 40);
      assert.deepEqual(before.slice(-3), ["Hello\nWorld\n", "Hello\n", "foo\n"]);
      for (const version of "234567") {
        await succeeds("hammer", "version-upgrade", disk, version);
        assert.match(await succeeds("hammer", "-q", "version", disk), RegExp(`current=${version}`));
        assert.deepEqual(await history(), before);
        assert.equal(JSON.parse(await succeeds("check", "--json", disk)).errors, 0);
      }
      await succeeds("hammer", "reblock", disk);
      await succeeds("hammer", "snapq", disk);
      assert.deepEqual(await history(), before);
      assert.equal(JSON.parse(await succeeds("check", "--json", disk)).errors, 0);
      if (peers) judgeHammer(disk);
    }),
});
