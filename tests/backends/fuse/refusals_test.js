/** What a mount shows after it has refused a write. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { MiB } from "../../../core/base/size.ts";
import { succeeds } from "../../support/inline_cli.js";
import { bash, onBothFormats, unmount, until } from "./support.js";

/** Writes new files until one is refused. */
function fill(directory, pieceBytes) {
  assert.throws(() => {
    for (let i = 0; i < 2000; i++) {
      fs.writeFileSync(`${directory}/fill${pieceBytes}.${i}`, randomBytes(pieceBytes));
    }
  }, { code: "ENOSPC" });
}

onBothFormats("an overwrite refused for space does not read back", async (site, type) => {
  site.format(type, 64 * MiB);
  await site.mount();
  const expected = randomBytes(256 * 1024);
  const fd = fs.openSync(`${site.mnt}/f`, "w+");
  fs.writeSync(fd, expected);
  fs.fsyncSync(fd);
  fill(site.mnt, MiB);
  fill(site.mnt, 16_000);
  let refusals = 0;
  for (let i = 0; i < 2000 && refusals < 6; i++) {
    const [offset, bytes] = [i % 3 * 4096, randomBytes([3, 4096, 100_000][i % 3])];
    try {
      const stored = fs.writeSync(fd, bytes, 0, bytes.length, offset);
      expected.set(bytes.subarray(0, stored), offset);
      fs.fsyncSync(fd);
    } catch (error) {
      assert.equal(error.code, "ENOSPC");
      refusals++;
    }
    const seen = new Uint8Array(expected.length);
    fs.readSync(fd, seen, 0, seen.length, 0);
    assert.ok(expected.equals(seen), `after write ${i}`);
  }
  assert.equal(refusals, 6);
  fs.closeSync(fd);
  await unmount(site.mnt);
  await site.mount("ro");
  assert.ok(expected.equals(fs.readFileSync(`${site.mnt}/f`)));
});

onBothFormats(
  "a write or a mapped page refused by a flag does not read back",
  async (site, type) => {
    site.format(type);
    await site.mount();
    await site.sh(`python3 - <<'END'
import mmap, os, subprocess, time
def refused(action):
    try: action()
    except PermissionError: return
    assert False
fd = os.open("mnt/f", os.O_RDWR | os.O_CREAT)
os.write(fd, b"o" * 16384)
mapped = mmap.mmap(fd, 0)
subprocess.run(["chattr", "+i", "mnt/f"], check=True)
for length in (3, 4096, 9000):
    refused(lambda: os.pwrite(fd, b"n" * length, 0))
    assert os.pread(fd, 16384, 0) == b"o" * 16384, length
mapped[:3] = b"new"
refused(mapped.flush)
assert open("mnt/f", "rb").read(3) == b"ooo"
END`);
  },
  ["root", "python3", "chattr"],
);

onBothFormats("after a device error it shows what is stored, and says so", async (site, type) => {
  const small = `${site.top}/small`;
  await site.sh("mkdir small; mount -t tmpfs -o size=40m none small");
  try {
    const image = `${small}/disk.img`;
    site.format(type, 256 * MiB, image);
    const server = await site.mount("commit=1000", image);
    await site.sh("echo OLD > mnt/f; sync mnt");
    await site.attempt("head -c 40M /dev/zero > small/filler");
    const fd = fs.openSync(`${site.mnt}/f`, "r+");
    assert.throws(() => {
      fs.writeFileSync(`${site.mnt}/lost`, "");
      fs.writeSync(fd, randomBytes(MiB), 0, MiB, 0);
      fs.fsyncSync(fd);
    }, { code: /EIO|ENOSPC/ });
    assert.equal(fs.readFileSync(`${site.mnt}/f`, "utf8"), "OLD\n");
    assert.deepEqual(fs.readdirSync(site.mnt), ["f"]);
    assert.throws(() => fs.fsyncSync(fd));
    assert.throws(() => fs.writeSync(fd, randomBytes(3), 0, 3, 0), { code: /EIO|ENOSPC/ });
    assert.equal(fs.readFileSync(`${site.mnt}/f`, "utf8"), "OLD\n");
    assert.equal(fs.statfsSync(site.mnt).bavail, 0);

    const listed = JSON.parse(await succeeds("mount", "--json"))
      .find(({ mountPoint }) => mountPoint === site.mnt);
    assert.deepEqual([listed.readOnly, typeof listed.error], [true, "string"]);
    fs.closeSync(fd);
    const table = () => fs.readFileSync("/proc/self/mounts", "utf8");
    await until(() => table().includes(`${site.mnt} fuse.${type} ro,nosuid,nodev,`));
    await site.refused("hammerfs mount -u mnt", /disk\.img/);
    await site.refused("hammerfs umount -f mnt", /disk\.img/);
    assert.equal((await server.ended).code, 1);
    assert.equal(await site.sh(`hammerfs cat ${image}/f`), "OLD\n");
  } finally {
    await bash(`umount -l ${small}`);
  }
}, ["root"]);

onBothFormats("a mount that keeps no history gets its space back", async (site, type) => {
  site.format(type, 96 * MiB);
  await site.mount(type === "hammer" ? "nohistory" : "rw");
  // Every big-block keeps some live data, so that none becomes free merely by deleting.
  const [kept, passing] = [randomBytes(16_384), randomBytes(MiB)];
  for (let i = 0; i < 100; i++) {
    for (let at = 0; at < MiB; at += 4096) passing.writeUInt32LE(i, at);
    kept.writeUInt32LE(i);
    fs.writeFileSync(`${site.mnt}/kept${i}`, kept, { flush: true });
    fs.writeFileSync(`${site.mnt}/passing`, passing, { flush: true });
  }
  await unmount(site.mnt);
  site.judge();
});
