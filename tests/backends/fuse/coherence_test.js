/** Two mounts of the same files, and what the kernel caches of one. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { MiB } from "../../../core/base/size.ts";
import { configure, spawnService, withNodes } from "../cluster/support.js";
import { succeeds } from "../../support/inline_cli.js";
import { mountTest, onBothFormats, unmount } from "./support.js";

/** Mounts a directory, or on HAMMER a PFS, again. Returns its two paths. */
async function mountTwice(site, type, options = "rw", beforeSecond = () => {}) {
  site.format(type);
  await site.mount();
  const [a, b] = [`${site.mnt}/home`, `${site.top}/second`];
  if (type === "hammer") await succeeds("hammer", "pfs-master", a);
  else fs.mkdirSync(a);
  fs.mkdirSync(b);
  beforeSecond(a);
  await succeeds("mount", "-o", options, `${site.image}/home`, b);
  return [a, b];
}

function writeAt(fd, text, offset) {
  fs.writeSync(fd, new TextEncoder().encode(text), 0, text.length, offset);
}

function readAt(fd, length) {
  const bytes = new Uint8Array(length);
  return new TextDecoder().decode(bytes.subarray(0, fs.readSync(fd, bytes, 0, length, 0)));
}

onBothFormats("each change through one mount shows at once in the other", async (site, type) => {
  let early;
  const both = await mountTwice(site, type, "rw", (a) => {
    early = fs.openSync(`${a}/log`, "a+");
    assert.ok(!fs.existsSync(`${a}/f`));
  });
  for (const [a, b] of [both, both.toReversed()]) {
    assert.ok(!fs.existsSync(`${a}/f`));
    fs.writeFileSync(`${b}/f`, "0000");
    const [reader, writer] = [fs.openSync(`${a}/f`, "r"), fs.openSync(`${b}/f`, "r+")];
    for (let i = 1000; i < 1100; i++) {
      writeAt(writer, `${i}`, 0);
      assert.equal(readAt(reader, 4), `${i}`);
    }
    fs.ftruncateSync(writer, 2);
    fs.ftruncateSync(writer, 4);
    assert.equal(readAt(reader, 4), "10\0\0");
    fs.closeSync(reader);
    writeAt(writer, "shut", 0);
    fs.closeSync(writer);
    assert.equal(fs.readFileSync(`${a}/f`, "utf8"), "shut");

    fs.chmodSync(`${b}/f`, 0o600);
    assert.equal(fs.statSync(`${a}/f`).mode & 0o777, 0o600);
    const links = fs.statSync(`${a}/.`).nlink;
    fs.mkdirSync(`${b}/d`);
    assert.equal(fs.statSync(`${a}/.`).nlink, links + 1);
    fs.renameSync(`${b}/f`, `${b}/d/g`);
    assert.deepEqual([`${a}/f`, `${a}/d/g`].map(fs.existsSync), [false, true]);
    fs.rmSync(`${b}/d`, { recursive: true });
    assert.ok(!fs.existsSync(`${a}/d`));
  }

  // This file was opened before there was a second mount.
  for (const line of ["1", "2", "3"]) {
    fs.writeSync(early, `a${line} `);
    fs.appendFileSync(`${both[1]}/log`, `b${line} `);
  }
  assert.equal(readAt(early, 100), "a1 b1 a2 b2 a3 b3 ");
  fs.closeSync(early);
  await unmount(site.image);
  site.judge();
});

onBothFormats("writers in both mounts at once lose and tear nothing", async (site, type) => {
  await mountTwice(site, type);
  await site.sh(`truncate -s 8000 second/same
    for d in mnt/home second; do
      for i in $(seq 150); do printf '%s %0700d\\n' $d $i >> $d/log; : >> $d/new$i; done &
      perl -e 'open F, "+<", shift; for (1..300) { sysseek F, 9, 0; syswrite F, $_ or die }' $d/same &
    done
    for job in $(jobs -p); do wait $job; done
    cmp mnt/home/same second/same`);
  const lines = fs.readFileSync(`${site.mnt}/home/log`, "utf8").trim().split("\n");
  assert.equal(new Set(lines).size, 300);
  for (const line of lines) assert.match(line, /^(mnt\/home|second) \d{700}$/);
  await unmount(site.image);
}, ["perl"]);

onBothFormats("a read-only mount follows, and mappings meet at msync", async (site, type) => {
  await mountTwice(site, type, "ro");
  await site.sh(`echo AAAA > mnt/home/f; python3 - <<'END'
import mmap
a, b = open("mnt/home/f", "r+b", 0), open("second/f", "rb", 0)
seen = mmap.mmap(b.fileno(), 4, prot=mmap.PROT_READ)
assert seen[:] == b"AAAA"
a.write(b"BBBB")
assert seen[:] == b"BBBB", seen[:]
changed = mmap.mmap(a.fileno(), 4)
changed[:] = b"CCCC"
changed.flush()
assert seen[:] == b"CCCC", seen[:]
END`);
  await unmount(site.image);
}, ["python3"]);

onBothFormats("cp, tar and commands see what is only in a mapping", async (site, type) => {
  site.format(type);
  await site.mount();
  await site.sh(`python3 - <<'END'
import mmap, os, subprocess
copies = ["cp mnt/f copy", "tar -cSC mnt f | tar -xO > copy", "hammerfs cat mnt/f > copy"]
for copy in copies:
    with open("mnt/f", "w+b", 0) as file:
        file.truncate(4 << 20)
        with mmap.mmap(file.fileno(), 0) as mapped:
            for at in (1 << 20, 3 << 20):
                mapped[at:at + 4] = b"data"
            subprocess.run(copy, shell=True, check=True)
            assert open("copy", "rb").read() == mapped[:], copy
            mapped[2 << 20] = 1
            assert os.lseek(file.fileno(), (1 << 20) + 65536, os.SEEK_DATA) == 2 << 20
            assert os.lseek(file.fileno(), 0, os.SEEK_HOLE) == 0
END`);
}, ["python3", "tar"]);

mountTest(
  "a read-only mount of a remote disk warns that it follows no writer",
  (site) =>
    withNodes(async (hold) => {
      site.format("hammer2", 64 * MiB);
      const config = configure(`${site.top}/keys`);
      const options = ["--config", config, "--listen", "127.0.0.1:0", "--disk", `d=${site.image}`];
      const { address } = hold(await spawnService(["service", ...options]));
      const { code, stderr } = await site.attempt(
        `HAMMERFS_CONFIG=${config} hammerfs mount -r xdisk://${address}/d mnt; hammerfs umount -f mnt`,
      );
      assert.equal(code, 0, stderr);
      assert.match(stderr, /^hammerfs: warning: xdisk:.* this mount will not follow.*\n$/);
    }),
);

onBothFormats("a command keeps the link counts right", async (site, type) => {
  site.format(type);
  await site.mount();
  fs.mkdirSync(`${site.mnt}/d`);
  assert.equal(fs.statSync(site.mnt).nlink, 3);
  await succeeds("rm", "-r", `${site.mnt}/d`);
  assert.equal(fs.statSync(site.mnt).nlink, 2);
});

mountTest("hammer: seeking holes on a read-only mount reads the extents once", async (site) => {
  site.format("hammer");
  await site.mount();
  const fd = fs.openSync(`${site.mnt}/f`, "w");
  for (let i = 1; i <= 300; i++) writeAt(fd, "x", MiB + i * 131_072);
  fs.closeSync(fd);
  await unmount(site.mnt);
  await site.mount("ro");
  const iterations = async () => (await site.describe()).counters.iterations;
  const before = await iterations();
  const walk =
    `open F, "mnt/f"; $n++, $p = sysseek(F, $p, 4) while $p = sysseek(F, $p, 3); print $n`;
  assert.equal(await site.sh(`perl -e '${walk}'`), "300");
  const used = await iterations() - before;
  assert.ok(used >= 300 && used < 3000, `${used}`);
}, ["perl"]);

onBothFormats("directories have link counts, up to a size", async (site, type) => {
  site.format(type);
  await site.mount();
  const counts = (...names) => names.map((name) => fs.statSync(`${site.mnt}/${name}`).nlink);
  await site.sh("cd mnt; mkdir -p a/x a/y b/z big; touch a/file; cd big; touch $(seq 1025)");
  assert.deepEqual(counts(".", "a", "b"), [5, 4, 3]);
  await site.sh("cd mnt; mv a/x b; mv -T a/y b/z; mv b/x b/w");
  assert.deepEqual(counts("a", "b"), [2, 4]);
  await site.sh("rmdir mnt/b/w");
  assert.deepEqual(counts("b"), [3]);
  await unmount(site.mnt);
  await site.mount("ro");
  assert.deepEqual(counts(".", "a", "b", "big"), [5, 2, 3, 1]);
});

onBothFormats("access(2) knows that an immutable file cannot be written", async (site, type) => {
  site.format(type);
  for (const options of ["allow_other", "noallow_other"]) {
    await site.mount(options);
    await site.sh("touch mnt/f; test -w mnt/f; chattr +i mnt/f; test -r mnt/f; stat mnt/f");
    assert.equal((await site.attempt("test -w mnt/f")).code, 1, options);
    await site.sh("chattr -i mnt/f; test -w mnt/f");
    await unmount(site.mnt);
  }
}, ["root", "chattr"]);
