import assert from "node:assert/strict";
import { GiB, MiB } from "../../core/base/size.ts";
import { resolvePath } from "../../core/fs/paths.ts";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { seeded } from "../support/random.js";
import { withTemp } from "../support/temp.js";
import { assertClean, readAll } from "../support/workload.js";
import { addFile, BIG, imageTest, MOTD, withVolume } from "./hammer2_images.js";

const UUID = "123e4567-e89b-42d3-a456-426614174000";

const hammer2 = (...args) => succeeds("hammer2", ...args);
const json = async (...args) => JSON.parse(await hammer2("--json", ...args));
const pfsOf = (image) => withVolume(image, (volume) => volume.listPfs());
const isClean = (image) => withVolume(image, (volume) => assertClean(volume));
const inoOf = (image, path) => withVolume(image, (v) => resolvePath(v.mount(), path).ino);

function modesOf(image, path) {
  return withVolume(image, (volume) => {
    const { inode } = volume.mount().inspect(resolvePath(volume.mount(), path).ino);
    return [inode.comp_algo, inode.check_algo];
  });
}

Deno.test("a directive that DragonFly gives a default says that it needs an image", async () => {
  // pfs-list, cleanup and info would act on whatever the machine has mounted.
  const lines = "pfs-clid A,pfs-create A,pfs-delete A,snapshot,bulkfree,growfs," +
    "volume-list,status,connect a,stat,dumpchain,destroy-inum 5,emergency-mode-enable";
  for (const line of lines.split(",")) {
    await fails(["hammer2", ...line.split(" ")], /needs an image/);
  }
});

imageTest("pfs-list, info, pfs-clid and pfs-fsid describe the PFSs", async (image) => {
  const [data, local] = pfsOf(image);
  const rows = [data, local].map(({ clusterId, name }) => `MASTER      ${clusterId} ${name}\n`);
  const heading = "Type        ClusterId (pfs_clid)                 Label";
  const list = `${heading} on ${image}\n${rows.join("")}`;
  assert.equal(await hammer2("-s", image, "pfs-list"), list);
  assert.equal(await hammer2("pfs-list", image, image), `${list}\n${list}`);
  assert.equal(await hammer2("info", image), `${image}:\n    ${heading}\n    ${rows.join("    ")}`);
  assert.deepEqual(await json("pfs-list", image), [{ location: image, pfs: [data, local] }]);
  assert.equal(await hammer2("-s", `${image}/etc`, "pfs-clid", "DATA"), `${data.clusterId}\n`);
  assert.equal(await hammer2("-s", image, "pfs-fsid", "LOCAL"), `${local.fsId}\n`);
  assert.deepEqual(await json("-s", image, "pfs-fsid", "DATA"), { name: "DATA", fsId: data.fsId });
  await fails(["hammer2", "-s", image, "pfs-clid", "X"], /disk.img: there is no PFS named 'X'/);
});

imageTest("pfs-create and pfs-delete", async (image) => {
  assert.equal(await hammer2("-s", image, "pfs-create", "A"), "hammer2: pfs_create(A): SUCCESS\n");
  assert.equal(await hammer2("-qs", image, "-u", UUID, "pfs-create", "B"), "");
  await hammer2("-s", image, "-t", "soft_master", "pfs-create", "C");
  await fails(["hammer2", "-s", image, "pfs-create", "A"], /already exists/);
  await fails(["hammer2", "-s", image, "-u", "x", "pfs-create", "D"], /'x' is not a UUID/);
  await fails(["hammer2", "-s", image, "pfs-create", "a/b"], /not a valid name/);
  const [a, b, c] = pfsOf(image);
  assert.deepEqual([a.type, b.type, b.clusterId, c.type], ["MASTER", "SLAVE", UUID, "SOFT_MASTER"]);

  const { stdout } = await fails(["hammer2", "-s", image, "pfs-delete", "A", "X", "C"], /'X'/);
  assert.equal(stdout, "hammer2: pfs_delete(A): SUCCESS\nhammer2: pfs_delete(C): SUCCESS\n");
  assert.deepEqual(pfsOf(image).map(({ name }) => name), ["B", "DATA", "LOCAL"]);
  isClean(image);
});

imageTest("snapshots keep the state that they were taken in", async (image) => {
  assert.equal(await hammer2("snapshot", `${image}/etc`, "one"), "created snapshot one\n");
  assert.equal(await hammer2("snapshot-debug", `${image}@one`, "two"), "created snapshot two\n");
  const [{ snapshot }] = await json("-s", image, "snapshot");
  assert.match(snapshot, /^DATA\.\d{8}\.\d{6}$/);
  await fails(["hammer2", "snapshot", image, "one"], /already exists/);
  await fails(["hammer2", "snapshot", `${image}/nope`, "three"], /no such file/);
  withVolume(image, (volume) => volume.mount().unlink(1, "big"));
  await hammer2("cleanup", image);
  withVolume(image, (volume) => {
    for (const fs of ["one", "two", snapshot].map((name) => volume.mount(name))) {
      assert.deepEqual(readAll(fs, fs.lookup(1, "big").ino), BIG);
    }
    assert.equal(volume.listPfs().length, 5);
    assertClean(volume);
  });
});

imageTest("cleanup and bulkfree give space back in one run", async (image) => {
  const waste = (seed) =>
    withVolume(image, (volume) => {
      addFile(volume.mount(), 1, "waste", seeded(seed).bytes(2 * MiB));
      volume.commit();
      volume.mount().unlink(1, "waste");
      volume.commit();
      return volume.info().free;
    });
  const free = () => withVolume(image, (volume) => volume.info().free);
  let before = waste(1);
  assert.match(
    await hammer2("cleanup", image),
    /^hammer2 cleanup "\S+"\nfreed 2\S* MiB in 1 pass\n$/,
  );
  assert.ok(free() >= before + 2 * MiB);
  before = waste(2);
  const [{ freedBytes }] = await json("-m", "8m", "bulkfree", image);
  assert.ok(freedBytes >= 2 * MiB && free() === before + freedBytes);
  await fails(["hammer2", "-m", "much", "bulkfree", image], /'much' is not a size/);
  isClean(image);
});

imageTest("growfs and volume-list", async (image) => {
  assert.equal(await hammer2("growfs", image), `${image} no size change - ${64 * MiB}\n`);
  Deno.truncateSync(image, 3 * GiB + 5);
  assert.equal(await hammer2("-s", image, "growfs"), `${image} grown to ${3 * GiB}\n`);
  const list = `version 2\n@DATA\nvolume0  ${image}   3.00GB`;
  assert.equal(await hammer2("volume-list", image), `${list}\n`);
  assert.equal(
    await hammer2("-v", "volume-list", image),
    `${list} 0x${"0".repeat(16)} 0x00000000c0000000\n`,
  );
  assert.equal(await hammer2("-q", "volume-list", image), `${image}\n`);
  assert.equal((await inline(["fsck_hammer2", image])).code, 0);
  isClean(image);
});

imageTest("setcomp and setcheck change files, and with -r trees", async (image) => {
  const etc = `${image}/etc`;
  assert.equal(await hammer2("setcomp", "zlib:9", etc), `${etc}\tcomp_algo=0x93\n`);
  assert.deepEqual([modesOf(image, "/etc"), modesOf(image, "/etc/motd")], [[0x93, 3], [2, 3]]);
  const lines = ["", "/motd", "/sub", "/sub/deep"].map((path) =>
    `${etc}${path}\tcheck_algo=0x04\n`
  );
  assert.equal(await hammer2("-r", "setcheck", "sha192", etc), lines.join(""));
  assert.deepEqual([modesOf(image, "/etc/sub/deep"), modesOf(image, "/big")], [[2, 4], [2, 3]]);
  for (
    const [name, code] of Object.entries({ clrcheck: 0, setcrc32: 2, setsha192: 4, setxxhash64: 3 })
  ) {
    assert.equal(await hammer2(name, `${image}/big`), `${image}/big\tcheck_algo=0x0${code}\n`);
    assert.deepEqual(modesOf(image, "/big"), [2, code]);
  }
  withVolume(image, (volume) => {
    addFile(volume.mount(), resolvePath(volume.mount(), "/etc").ino, "new", seeded(1).text(65536));
  });
  assert.match(await hammer2("-v", "show", image), /data\..*\n.*\n *meth=43 /);

  await fails(["hammer2", "setcomp", "gzip", etc], /unknown compression 'gzip'/, 3);
  await fails(["hammer2", "setcheck", "md5", etc], /unknown check code 'md5'/, 3);
  await fails(["hammer2", "setcomp", "none", `${etc}/nope`, etc], /nope: no such file/, 3);
  assert.deepEqual(modesOf(image, "/etc"), [0, 4]);
  isClean(image);
});

imageTest("stat, printinode and dumpchain describe a file and write nothing", async (image) => {
  const before = Deno.statSync(image).mtime;
  const big = `${image}/big`;
  assert.equal(
    await hammer2("stat", big),
    `${"PATH".padEnd(big.length)} ncp  data-use inode-use comp               check        quota\n` +
      `${big}   0  ${(await json("stat", big))[0].dataCount / 1024}.00KB         0 ` +
      "lz4:default        xxhash64     \n",
  );
  assert.equal((await json("stat", image))[0].inodeCount, 49);

  const fields = await hammer2("printinode", big);
  assert.match(
    fields,
    /^version = 1\n[^]*\ntype = 2 \(FILE\)\n[^]*\nmode = 0644\n[^]*\nsize = 400000\n/,
  );
  assert.equal(fields.split("\n").length, 35);
  const dump = await hammer2("-v", "printinode", big);
  assert.match(dump.slice(0, -fields.length), /^01 00( \w\w){14}\n(\w\w( \w\w){15}\n){15}\n$/);
  const [{ inum, size }] = await json("printinode", big);
  assert.equal(size, "400000");

  const name = `0x${Number(inum).toString(16).padStart(16, "0")}`;
  const chains = await hammer2("dumpchain", big);
  assert.match(chains, /^i-chain inode\.0 .*\n +\[00000000\] \(DATA\) \{\n[^]*\n\}\(DATA\)\n$/);
  assert.ok(chains.includes(`(${name})`));
  assert.equal(chains.match(/-chain inode/g).length, 2);
  assert.equal((await hammer2("dumpchain", big, "0x1")).split("\n").length, 3);
  assert.deepEqual(Deno.statSync(image).mtime, before);
});

imageTest("destroy and destroy-inum each remove one half of a file", async (image) => {
  const [motd, big] = [inoOf(image, "/etc/motd"), inoOf(image, "/big")];
  const named = () => withVolume(image, (volume) => volume.check().problems.map((p) => p.path));
  assert.equal(await hammer2("destroy", `${image}/etc/motd`), `${image}/etc/motd\tok\n`);
  assert.throws(() => inoOf(image, "/etc/motd"), { code: "ENOENT" });
  assert.equal(withVolume(image, (volume) => volume.mount().stat(motd).size), MOTD.length);
  assert.equal(
    await hammer2("-s", image, "destroy-inum", `${motd}`, `0x${big.toString(16)}`),
    `deleting inodes on ${image}\n            ${motd} ok\n            ${big} ok\n`,
  );
  assert.deepEqual(named(), ["/big"]);
  await hammer2("destroy", `${image}/big`);
  assert.deepEqual(named(), []);

  await fails(["hammer2", "destroy", `${image}/big`], /big: no such file/);
  await fails(["hammer2", "destroy", `${image}/etc/..`], /names no directory entry/);
  await fails(["hammer2", "-s", image, "destroy-inum", "1"], /root inode cannot be destroyed/);
  await fails(["hammer2", "-s", image, "destroy-inum", "99999"], /inode 99999: no such file/);
  await fails(["hammer2", "-s", image, "destroy-inum", "12x"], /'12x' is not an inode number/);
  isClean(image);
});

imageTest("emergency mode refuses new files until it is disabled", async (image) => {
  const add = () => withVolume(image, (volume) => addFile(volume.mount(), 1, "new", MOTD));
  assert.equal(
    await hammer2("emergency-mode-enable", image),
    `Emergency mode on "${image}" enabled\n`,
  );
  assert.throws(add, /emergency/);
  assert.match(await hammer2("status", image), /Emergency mode is enabled/);
  withVolume(image, (volume) => volume.mount().unlink(1, "big"));
  assert.match(await hammer2("emergency-mode-disable", image), /disabled\n$/);
  add();
  isClean(image);
});

imageTest("connect, disconnect and status", async (image) => {
  assert.equal(await hammer2("status", image), "No linkages found\n");
  for (const node of ["one", "two"]) assert.equal(await hammer2("-s", image, "connect", node), "");
  await hammer2("-s", image, "disconnect", "one");
  assert.equal(
    await hammer2("-s", image, "status"),
    "CPYID LABEL           STATUS PATH\n    2                 ---.00 two\n",
  );
  await fails(["hammer2", "-s", image, "disconnect", "one"], /no link to 'one'/);
  await fails(["hammer2", "-s", image, "connect", "x".repeat(64)], /1 to 63 bytes/);
  isClean(image);
});

imageTest("hash and dhash give the key and the check code that an entry has", async (image) => {
  const name = "é".repeat(100);
  const [key, code] = [await hammer2("hash", name), await hammer2("dhash", name)];
  assert.equal(key.slice(16), ` ${name}\n`);
  const entry = `dirent.* ${key.slice(0, 12)}800.*\n.*\n.*xxh=${code.slice(0, 16)} `;
  assert.match(await hammer2("show", image), new RegExp(entry));
});

Deno.test("newfs_hammer2 makes the PFSs and the layout that it is asked for", () =>
  withTemp(async (dir) => {
    const newfs = async (...args) =>
      JSON.parse(await succeeds("newfs_hammer2", "-f", "--json", ...args));
    const labels = async (...args) =>
      (await newfs("-s", "24m", ...args)).pfs.map(({ name }) => name);
    assert.deepEqual(await labels(`${dir}/s1a`), ["LOCAL", "BOOT"]);
    assert.deepEqual(await labels(`${dir}/s1d`), ["LOCAL", "ROOT"]);
    assert.deepEqual(await labels(`${dir}/x.img`), ["LOCAL", "DATA"]);
    assert.deepEqual(await labels("-L", "None", `${dir}/x.img`), ["LOCAL"]);
    assert.match(await hammer2("volume-list", `${dir}/x.img`), /@LOCAL/);
    assert.deepEqual(await labels("-L", "Z", "-L", "A", `${dir}/x.img`), ["LOCAL", "Z", "A"]);
    assert.deepEqual(pfsOf(`${dir}/x.img`).map(({ name }) => name), ["A", "LOCAL", "Z"]);

    const made = await newfs("-V1", "-b", "16m", "-r", "24m", "--size", "100m", `${dir}/x.img`);
    withVolume(`${dir}/x.img`, (volume) => {
      const { version, boot_end, aux_end, volu_size } = volume.header;
      assert.deepEqual([version, boot_end, aux_end, volu_size], [1, 20 * MiB, 44 * MiB, 96 * MiB]);
      assert.equal(volume.info().uuid, made.uuid);
      assertClean(volume);
    });

    const pair = [`${dir}/one`, `${dir}/two`];
    const first = await newfs("--size", "1G:64m", ...pair);
    const second = await newfs(pair.join(":"));
    assert.deepEqual(second.volumes.map(({ size }) => size), [GiB, 64 * MiB]);
    assert.notEqual(second.uuid, first.uuid);
    assert.equal(withVolume(pair.join(":"), (volume) => volume.info().uuid), second.uuid);
    isClean(pair.join(":"));
  }));

imageTest("a refused newfs_hammer2 changes nothing", async (image, dir) => {
  const before = pfsOf(image);
  const cases = [
    [["-V", "3", image], /versions 1 and 2, not 3/],
    [["-V", "x", image], /versions 1 and 2, not 'x'/],
    [["-b", "3m", image], /boot area must be a multiple of 8 MiB/],
    [["-r", "1g", image], /leave no room/],
    [["-L", "", image], /not a valid name/],
    [["-L", "A", "-L", "A", image], /given twice/],
    [["--size", "1m", image], /needs at least 24 MiB/],
    [["--size", "1G:1G", image], /2 sizes for 1 volume/],
    [["--size", "1G", dir], /only for image files/],
    [["--size", "1G", `${dir}/new`, `${dir}/./new`], /named twice/],
    [["--size", "1G", image, `${dir}/no/dir`], /no such file/],
    [[image, image], /named twice/],
    [[`${dir}/new`], /--size creates an image file/],
  ];
  for (const [args, reason] of cases) await fails(["newfs_hammer2", "-f", ...args], reason);
  assert.deepEqual(pfsOf(image), before);
  assert.deepEqual([...Deno.readDirSync(dir)].map(({ name }) => name), ["disk.img"]);
  isClean(image);
});
