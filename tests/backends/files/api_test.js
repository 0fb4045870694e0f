/** The functions of hammerfs/files, as a program calls them. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { build } from "../../../api/build.ts";
import {
  compare,
  copy,
  info,
  link,
  list,
  mkdir,
  move,
  openLocation,
  remove,
} from "../../../api/files.ts";
import { withTemp } from "../../support/temp.js";
import { mountTest } from "../fuse/support.js";

const paths = async (location) => (await list(location, { recursive: true })).map((e) => e.path);

/** Runs `body` with an image that holds /etc/motd. */
function imageTest(name, body) {
  Deno.test(name, () =>
    withTemp(async (top) => {
      fs.mkdirSync(`${top}/tree/etc`, { recursive: true });
      fs.writeFileSync(`${top}/tree/etc/motd`, "hello\n");
      await build(`${top}/a.img`, { from: `${top}/tree` });
      await body(`${top}/a.img`, top);
    }));
}

imageTest("an open location commits when closed, and not when abandoned", async (image) => {
  const mode = async () => (await list(`${image}/etc`, { directory: true, details: true }))[0].mode;
  {
    using etc = await openLocation(`${image}/etc`, { write: true });
    assert.equal(etc.type, "directory");
    etc.fs.setAttributes(etc.ino, { mode: 0o700 });
  }
  assert.equal(await mode(), 0o700);
  {
    using etc = await openLocation(`${image}/etc`, { write: true });
    etc.fs.setAttributes(etc.ino, { mode: 0o711 });
    etc.abandon();
  }
  assert.equal(await mode(), 0o700);
  await assert.rejects(openLocation(`${image}/none`, { write: true }), { code: "ENOENT" });
  (await openLocation(image, { write: true })).close();
  using read = await openLocation(image);
  assert.throws(() => read.fs.setAttributes(read.ino, { mode: 0 }), { code: "EROFS" });
});

imageTest("copy goes between two formats, and out to the host", async (image, top) => {
  const other = `${top}/b.img`;
  await build(other, { type: "hammer" });
  await copy(`${image}/etc`, `${other}/`, { recursive: true, preserve: true });
  assert.deepEqual(await paths(other), ["/etc", "/etc/motd"]);
  await copy(`${other}/etc/motd`, top);
  assert.equal(fs.readFileSync(`${top}/motd`, "utf8"), "hello\n");
  assert.equal((await info(other)).volume.type, "hammer");
});

imageTest("compare finds each edit since a snapshot", async (image) => {
  {
    using root = await openLocation(image, { write: true });
    root.volume.snapshot("DATA", "before");
  }
  await mkdir(`${image}/var/log`, { parents: true });
  await move(`${image}/etc/motd`, `${image}/var`);
  await link("var/motd", image, { symbolic: true });
  await remove(`${image}/etc`, { emptyDirectories: true });
  const differences = await compare(`${image}@before`, image);
  assert.deepEqual(differences.map(({ change, path }) => `${change} ${path}`), [
    "removed etc",
    "removed etc/motd",
    "added motd",
    "added var",
    "added var/log",
    "added var/motd",
  ]);
});

imageTest("a failure undoes the call, unless onError takes it", async (image) => {
  const locations = [`${image}/etc/motd`, `${image}/none`];
  await assert.rejects(remove(locations), { code: "ENOENT" });
  assert.deepEqual(await paths(image), ["/etc", "/etc/motd"]);
  const failed = [];
  await remove(locations, { onError: (_, subject) => failed.push(subject) });
  assert.deepEqual([failed, await paths(image)], [[`${image}/none`], ["/etc"]]);
});

mountTest("the functions take paths in a mount", async (site) => {
  const { mnt, image } = site;
  site.format("hammer2");
  await site.mount();
  await mkdir([`${mnt}/a`, `${mnt}/b`]);
  fs.writeFileSync(`${mnt}/a/f`, "x");
  await link(`${mnt}/a/f`, `${mnt}/g`);
  assert.equal(fs.statSync(`${mnt}/g`).nlink, 2);
  assert.deepEqual(await compare(`${mnt}/a`, `${image}/b`), [
    { path: "f", change: "removed", type: "file", aspects: [] },
  ]);
  await remove(`${mnt}/a`, { recursive: true });
  assert.deepEqual(await paths(mnt), ["/b", "/g"]);
  assert.equal((await info(`${mnt}/b`)).volume.volumes[0].name, image);
  await assert.rejects(openLocation(mnt), { code: "EBUSY" });
});
