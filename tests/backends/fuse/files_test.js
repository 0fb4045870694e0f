/** The edges of what programs see: open files, listings, flags, space, damage and the past. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { MiB } from "../../../core/base/size.ts";
import { succeeds } from "../../support/inline_cli.js";
import { isRoot, mountTest, onBothFormats, unmount } from "./support.js";

onBothFormats("files, names and listings behave as on a local disk", async (site, type) => {
  site.format(type);
  const server = await site.mount();
  const says = async (script, expected) =>
    assert.equal((await site.sh(`cd mnt; ${script}`)).trim(), expected, script);
  await says("echo kept > f; exec 3<>f; rm f; stat -Lc %h /dev/fd/3; cat <&3", "0\nkept");
  await says("mkdir gone; cd gone; rmdir ../gone; stat -c %h .; ls; ! touch x 2>&-", "0");
  await says(`touch $'\\xff\\n'; ls -b; rm $'\\xff\\n'`, "\\377\\n");
  await says(
    "touch -d @-1.25 t; stat -c %.3Y t; touch -d @4294967296.000001 t; stat -c %.6Y t",
    "-1.250\n4294967296.000001",
  );
  await says("echo a > a; echo b > b; mv -n a b || true; cat b", "b");
  await says("truncate -s 1T s; echo x >> s; cp s ../s; tail -c2 ../s; rm s ../s", "x");
  await site.refused(`touch mnt/${"n".repeat(256)}`, /File name too long/);

  // Deleting while listing must neither skip nor repeat a name.
  fs.mkdirSync(`${site.mnt}/many`);
  const names = Array.from({ length: 700 }, (_, i) => `${i}`.padEnd(i % 200, "x"));
  for (const name of names) fs.writeFileSync(`${site.mnt}/many/${name}`, "");
  const seen = [];
  for await (const { name } of Deno.readDir(`${site.mnt}/many`)) {
    seen.push(name);
    fs.unlinkSync(`${site.mnt}/many/${name}`);
  }
  assert.deepEqual(seen.sort(), names.sort());

  if (isRoot) {
    await says("mknod n c 259 70000; stat -c %t:%T n", "103:11170");
    await says("chattr +i a; chattr +a b; lsattr a b | tr -d -; echo c >> b", "i a\na b");
    for (const change of ["echo x >> a", "rm a", "chmod 0 a", "ln a c", "echo x > b", "mv b c"]) {
      await site.refused(`cd mnt; ${change}`, /Operation not permitted/);
    }
    await says("chattr -ia a b; cat b; rm a b", "b\nc");
    await site.refused("setpriv --reuid 65534 touch mnt/theirs", /Permission denied/);
  }
  await unmount(site.mnt);
  assert.deepEqual(await server.ended, { code: 0, stderr: "" });
  site.judge();
});

onBothFormats("df is truthful, and the write itself fails when full", async (site, type) => {
  site.format(type, (type === "hammer" ? 256 : 64) * MiB);
  await site.mount(type === "hammer" ? "nohistory" : "rw");
  const available = () => (({ bavail, bsize }) => bavail * bsize)(fs.statfsSync(site.mnt));
  const promised = available();
  const block = randomBytes(MiB);
  const file = Deno.createSync(`${site.mnt}/fill`);
  let written = 0;
  assert.throws(() => {
    for (let serial = 0;;) {
      for (let at = 0; at < MiB; at += 4096) block.writeUInt32LE(serial++, at);
      written += file.writeSync(block);
    }
  }, { code: "ENOSPC" });
  file.syncSync();
  file.close();
  assert.ok(Math.abs(written - promised) < promised * 0.02 + MiB, `${written} of ${promised}`);
  assert.ok(available() < MiB, `${available()}`);
  await unmount(site.mnt);
  site.judge();

  await site.mount(type === "hammer" ? "nohistory" : "rw");
  assert.equal(fs.statSync(`${site.mnt}/fill`).size, written);
  fs.unlinkSync(`${site.mnt}/fill`);
  fs.writeFileSync(`${site.mnt}/again`, randomBytes(4 * MiB));
  assert.ok(available() > promised / 2, `${available()}`);
});

onBothFormats("a damaged block is EIO for its file alone", async (site, type) => {
  site.format(type, 256 * MiB);
  const bytes = randomBytes(200_000);
  fs.writeFileSync(`${site.top}/bad`, bytes);
  await succeeds("cp", `${site.top}/bad`, `${site.image}/bad`);
  const fd = fs.openSync(site.image, "r+");
  const piece = Buffer.alloc(MiB);
  let at = -1;
  for (let start = 0; at < 0 && fs.readSync(fd, piece, 0, MiB, start) > 0; start += MiB) {
    const found = piece.indexOf(bytes.subarray(70_000, 70_032));
    if (found >= 0) at = start + found;
  }
  fs.writeSync(fd, Buffer.from("damage"), 0, 6, at);
  fs.closeSync(fd);

  // With history, the damage would outlive the file.
  const server = await site.mount(type === "hammer" ? "nohistory" : "rw");
  await site.refused("cat mnt/bad > /dev/null", /Input\/output error/);
  await site.attempt("printf x | dd of=mnt/bad bs=1 seek=70001 conv=notrunc,fsync");
  assert.equal(await site.sh("cd mnt; echo fine > good; sync good; rm bad; cat good"), "fine\n");
  await unmount(site.mnt);
  const { code, stderr } = await server.ended;
  assert.equal(code, 0);
  assert.match(stderr, /^hammerfs: .*mnt: .*block 0x/);
  site.judge();
});

mountTest("hammer: @@ paths, snapshot links and PFS links work in any program", async (site) => {
  site.format("hammer");
  await site.mount();
  await site.sh("cd mnt; mkdir d; echo old > d/f");
  const tid = (await succeeds("hammer", "synctid", site.mnt)).trim();
  await succeeds("hammer", "snap", site.mnt);
  await succeeds("hammer", "pfs-master", `${site.mnt}/home`);
  await site.sh("cd mnt; echo new > d/f; echo mine > home/g");
  const old = [`d/f@@${tid}`, `d@@${tid}/f`, `@@${tid}/d/f`, `d/@@${tid}/f`, "snap-*/d/f"];
  assert.equal(await site.sh(`cd mnt; cat ${old.join(" ")} d/f`), `${"old\n".repeat(5)}new\n`);
  assert.equal(await site.sh("readlink mnt/home; cat mnt/home/g"), "@@-1:00001\nmine\n");
  // One directory under two names, and the root below itself.
  const twice = `cd mnt/d@@${tid}; ls ../@@${tid}/d ../@@-1:00000/d/f > /dev/null; pwd -P`;
  assert.equal(await site.sh(twice), `${site.mnt}/d@@${tid}\n`);
  await site.refused(`echo x >> mnt/d/f@@${tid}`, /Read-only file system/);
  await site.refused("ln mnt/d/f mnt/home/f", /cross-device/);
  await site.sh("mv mnt/d/f mnt/home/f");

  await site.sh(`mkdir past pfs; hammerfs mount_hammer -T ${tid} disk.img past`);
  await site.sh("hammerfs mount disk.img/home pfs");
  assert.equal(await site.sh("cat past/d/f pfs/f"), "old\nnew\n");
  assert.equal(await succeeds("cat", `${site.top}/past/d/f`, `${site.top}/pfs/f`), "old\nnew\n");
  await site.refused("touch past/x", /Read-only file system/);
  await unmount(site.image);
  site.judge();
});
