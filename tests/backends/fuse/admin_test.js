/** Mounting and unmounting, and directives on a mounted path. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { kernelOptions, parseMountOptions } from "../../../backends/fuse/options.ts";
import { GiB } from "../../../core/base/size.ts";
import { fails, succeeds } from "../../support/inline_cli.js";
import { isMounted, mountTest, onBothFormats, soak, unmount } from "./support.js";

Deno.test("mount options are read as mount(8) and fstab write them", () => {
  const fstab = 'defaults,noauto,x-systemd.after="a,b",ro,noatime,,commit=30';
  assert.deepEqual(parseMountOptions([fstab, "rw,suid,fsync_mode=3,asof=0xAB"]), {
    readOnly: false,
    asOf: "0x00000000000000ab",
    kernel: { nosuid: false },
    shared: { commitSeconds: 30, fsyncMode: 3 },
  });
  const mistakes = {
    nohistroy: /did you mean nohistory/,
    "fsync_mode=5": /takes 0 to 4/,
    "commit=1e3": /takes 1 to/,
    commit: /needs a value/,
    "ro=0": /takes no value/,
    "asof=12": /not a transaction id/,
    nomirror: /not supported/,
    constructor: /unknown mount option/,
  };
  for (const [text, reason] of Object.entries(mistakes)) {
    assert.throws(() => parseMountOptions([text]), reason);
  }
  assert.deepEqual(parseMountOptions(["what"], true), { kernel: {}, shared: {} });
  // Other users never get in without the permissions being enforced.
  assert.ok(kernelOptions({ allow_other: true }, false, 1000).includes("default_permissions"));
  assert.ok(!kernelOptions({}, false, 1000).includes("allow_other"));
});

mountTest("hammer2: PFSs share a server, which runs the directives", async (site) => {
  const { mnt, image, top } = site;
  site.format("hammer2");
  await fails(["mount", image, `${top}/none`], /none: no such file/);
  await fails(["mount", image, top], /would hide its own image/);
  await site.refused("hammerfs mount_hammer disk.img mnt", /^hammerfs: .*use mount_hammer2\n$/);
  await site.sh("hammerfs mount -r disk.img mnt");
  await fails(["mkdir", `${image}/x`], /is mounted on .*mnt/);
  await fails(["hammer2", "snapshot", mnt], /mounted read-only/);
  await unmount(mnt);

  await site.sh("hammerfs mount disk.img mnt; mkdir mnt/home; echo one > mnt/f");
  await fails(["mkdir", `${image}/x`], /is mounted on .*mnt/);
  await fails(["mount", image, mnt], /already has/);
  await succeeds("hammer2", "snapshot", mnt, "before");
  await succeeds("hammer2", "-s", mnt, "pfs-create", "HOME");
  await fails(["mount", `${image}@NONE`, `${mnt}/home`], /no PFS named 'NONE'/);
  await fails(["mount", "-o", "commit=9", `${image}@HOME`, `${mnt}/home`], /share the options/);
  await succeeds("mount", `${image}@HOME`, `${mnt}/home`);
  await site.sh("echo two > mnt/f; echo mine > mnt/home/g; ln -s $PWD/mnt/home/g mnt/absolute");
  await fails(["hammer2", "-s", mnt, "pfs-delete", "HOME"], /is mounted on .*home/);
  await fails(["umount", mnt], /is in use/);
  assert.equal(await succeeds("cat", `${mnt}/absolute`), "mine\n");
  await fails(["extract", `${mnt}/f`, `${mnt}/out`], /in the mount that runs this command/);

  // The kernel has just cached both answers.
  assert.deepEqual([`${mnt}/f`, `${mnt}/d`].map(fs.existsSync), [true, false]);
  await succeeds("rm", `${mnt}/f`);
  await succeeds("mkdir", `${mnt}/d`);
  assert.deepEqual([`${mnt}/f`, `${mnt}/d`].map(fs.existsSync), [false, true]);

  site.format("hammer2", GiB, `${mnt}/inner.img`);
  const lists = await succeeds("hammer2", "pfs-list", "--json", mnt, `${mnt}/inner.img`);
  assert.deepEqual(JSON.parse(lists).map(({ pfs }) => pfs.length), [4, 2]);
  const size = () => fs.statfsSync(mnt).blocks;
  const before = size();
  fs.truncateSync(image, 2 * GiB);
  await succeeds("hammer2", "growfs", mnt);
  assert.ok(size() > 1.9 * before);

  await unmount(image);
  assert.ok(!isMounted(mnt));
  assert.equal(await succeeds("cat", `${image}@before/f`, `${image}@HOME/g`), "one\nmine\n");
  await fails(["umount", mnt], /not mounted/);
  site.judge();
});

mountTest("hammer: undo, history and the counters work on a mount", async (site) => {
  site.format("hammer");
  await site.mount();
  await site.sh("cd mnt; for n in one two; do echo $n > f; hammerfs hammer synctid . ; done");
  assert.equal(await site.sh("cd mnt; hammerfs undo -o f.old f > /dev/null; cat f.old"), "one\n");
  assert.match(await succeeds("hammer", "history", `${site.mnt}/f`), /(\s+[0-9a-f]{16} .*){2}/);

  const watch = "hammerfs hammer stats --json --mount mnt --count 5 0.2 > stats &";
  await site.sh(
    `${watch} while kill -0 $! 2>&-; do echo 1234567 > mnt/n$((n += 1)); sync mnt; done`,
  );
  const rows = Deno.readTextFileSync(`${site.top}/stats`).trim().split("\n").map(JSON.parse);
  const total = (name) => rows.reduce((sum, row) => sum + row[name], 0);
  for (const name of ["inserts", "lookups", "commits", "undo", "diskWrite", "fileWrite"]) {
    assert.ok(total(name) > 0, name);
  }
  assert.equal(total("fileWrite") % 8, 0);
  assert.match(
    await succeeds("hammer", "bstats", "--mount", site.mnt, "--count", "1", "0.01"),
    /^ {3}lookups {3}searches {4}inserts .* {2}rootiters {3}reciters\n( +\d+){9}\n$/,
  );
});

mountTest("mount(8), fstab, -u, mountall, and directives without an operand", async (site) => {
  site.format("hammer2");
  site.format("hammer", GiB, `${site.top}/one.img`);
  const output = await site.alone(`
    mkdir sbin two three; hammerfs links sbin; mount --bind sbin /sbin
    echo "$PWD/one.img $PWD/two hammer ro,noatime,nohistory 0 0" > fstab
    mount -a -T fstab; mount -a -T fstab; mount -t hammer2 disk.img mnt
    ! touch two/f 2>&-; hammerfs mount_hammer -u two; touch two/f
    hammerfs mount_hammer2 @LOCAL three
    hammerfs hammer2 pfs-list; hammerfs hammer info; hammerfs hammer2 cleanup
    hammerfs hammer2 mountall --under all disk.img one.img; hammerfs mount
    umount two; hammerfs mkdir one.img/free
    hammerfs umount disk.img`);
  assert.equal(output.match(/Label on .*mnt$/gm).length, 1, output);
  assert.match(output, /one\.img on .*two \(hammer, rw\)/);
  assert.match(output, /disk\.img@LOCAL on .*all\/LOCAL\.disk\.img \(hammer2, rw\)/);
  assert.equal(await succeeds("ls", `${site.top}/one.img`), "f\nfree\n");
}, ["soak", "root", "unshare"]);

mountTest("a user mounts without root, and no other user administers it", async (site) => {
  site.format("hammer2");
  // Where /dev/fuse is root's alone, the test's own namespace gets the node that udev would make.
  const output = await site.alone(`
    mkdir dev; mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
    as() { DENO_DIR=$PWD/dev/$1 setpriv --reuid $1 --regid $1 --clear-groups "\${@:2}"; }
    chown 65534 disk.img mnt
    as 65534 sh -ec 'hammerfs mount disk.img mnt; echo hi > mnt/f; hammerfs hammer2 snapshot mnt s'
    as 1 hammerfs hammer2 snapshot mnt no 2>&1 || true
    hammerfs hammer2 snapshot mnt root
    as 65534 hammerfs umount mnt`);
  assert.match(output, /only its owner and root may administer/);
  const { image } = site;
  assert.equal(await succeeds("cat", `${image}@s/f`, `${image}@root/f`), "hi\nhi\n");
  await fails(["ls", `${image}@no`], /no PFS named/);
}, ["soak", "root", "unshare", "setpriv", "fusermount3"]);

onBothFormats("upkeep runs while programs write and get answers", async (site, type) => {
  const { mnt } = site;
  site.format(type, 8 * GiB);
  const server = await site.mount();
  const isHammer = type === "hammer";
  if (isHammer) await succeeds("hammer", "pfs-master", `${mnt}/live`);
  const live = `${mnt}/live/`;
  if (!isHammer) fs.mkdirSync(live);
  const files = new Map();
  const write = (name) => {
    files.set(name, randomBytes(files.size % 9 ? 700 : 70_000));
    return fs.promises.writeFile(live + name, files.get(name));
  };
  const count = soak ? 30_000 : 200;
  for (let i = 0; i < count; i++) await write(`f${i}`);

  const upkeep = isHammer
    ? `hammerfs hammer -y mirror-copy mnt/live mnt/copy
      hammerfs hammer -i 1 mirror-stream mnt/live mnt/copy & trap 'kill $!; wait' EXIT
      hammerfs hammer cleanup mnt/live mnt; touch cleaned
      until [ -s mnt/copy/last ] && cmp -s mnt/{live,copy}/last; do kill -0 $!; sleep 0.1; done
      diff -r mnt/live/ mnt/copy/`
    : `for i in $(seq ${soak ? 10 : 2}); do hammerfs hammer2 bulkfree mnt; done; touch cleaned`;
  let isOver = false;
  const done = site.attempt(upkeep).finally(() => isOver = true);
  let [answers, longestMs] = [0, 0];
  while (!isOver && !fs.existsSync(`${site.top}/cleaned`)) {
    const start = performance.now();
    await write(`f${answers++ * 7 % count}`);
    longestMs = Math.max(longestMs, performance.now() - start);
    await new Promise((resolve) => setTimeout(resolve, soak ? 0 : 10));
  }
  await write("last");
  fs.fsyncSync(fs.openSync(`${live}last`));
  const { code, stdout, stderr } = await done;
  assert.equal(code, 0, stdout + stderr);
  if (soak) console.log(`${answers} files written meanwhile, the slowest in ${longestMs | 0} ms`);
  server.kill("SIGTERM");
  assert.deepEqual(await server.ended, { code: 0, stderr: "" });
  site.judge();

  await site.mount("ro");
  for (const [name, bytes] of files) assert.ok(bytes.equals(fs.readFileSync(live + name)), name);
});
