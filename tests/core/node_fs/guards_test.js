/** What the commands refuse, the functions that do the same jobs refuse too. */
import assert from "node:assert/strict";
import { readDisk } from "../../../core/disk/disk.ts";
import * as lib from "../../../mod.ts";
import { FORMATS } from "../../support/formats.js";
import { withTemp } from "../../support/temp.js";
import { item, sh, succeeds } from "../tree/support.js";

const { buildImage, createMemoryFs, openDevice, openVolume, SparseDevice } = lib;
const noPython = Deno.build.os !== "linux" || !succeeds("python3 -c 'import fcntl'");

Deno.test(
  "an image that another program has locked is not replaced",
  { ignore: noPython },
  () =>
    withTemp(async (dir) => {
      const path = `${dir}/a.img`;
      createMemoryFs({ size: "64m", files: { "/f": "kept" } }).save(path);
      const script = "import fcntl,sys; f=open(sys.argv[1]); fcntl.lockf(f,fcntl.LOCK_SH); " +
        "print(flush=True); sys.stdin.read()";
      const holder = new Deno.Command("python3", {
        args: ["-c", script, path],
        stdin: "piped",
        stdout: "piped",
      }).spawn();
      const output = holder.stdout.getReader();
      try {
        await output.read();
        const busy = { code: "EBUSY", message: /in use by another program/ };
        const other = createMemoryFs({ size: "64m" });
        assert.throws(() => other.save(path, { force: true }), busy);
        const device = openDevice(path);
        assert.throws(() => other.save(device, { force: true }), busy);
        assert.throws(() => lib.format(device), busy);
        assert.throws(() => lib.planRepair([device]).apply(), busy);
        using fs = lib.open(device);
        assert.equal(fs.readFileSync("/f", "utf8"), "kept");
      } finally {
        await holder.stdin.close();
        await output.cancel();
        await holder.status;
      }
    }),
);

Deno.test("save does not overwrite a foreign file system unasked", () => {
  const device = new SparseDevice(64 << 20);
  device.write(0, new TextEncoder().encode("XFSB"));
  const fs = createMemoryFs({ size: "64m" });
  assert.throws(() => fs.save(device), { code: "EEXIST", message: /XFS/ });
  fs.save(device, { force: true });
});

Deno.test("an extraction does not replace the image that it reads", () =>
  withTemp(async (dir) => {
    for (const [name, sparseDirectory] of [["a.img", false], ["b.img", true]]) {
      const [path, from] = [
        `${dir}/${name}`,
        item(sparseDirectory ? `${name}/lock` : name, "file"),
      ];
      await buildImage(path, { from, sparseDirectory, sync: false });
      const volume = openVolume([openDevice(path, { readOnly: true })]);
      const fs = volume.mount();
      await assert.rejects(lib.extractToDirectory(fs, fs.root, dir), /is the image being read/);
      await assert.rejects(lib.extractToTar(fs, fs.root, path), /is the image being read/);
      volume.close();
    }
  }));

Deno.test("a migration spares its source, and erases the table of its target", () =>
  withTemp(async (dir) => {
    await buildImage(`${dir}/a.img`, { type: "hammer", partitionTable: "gpt", sync: false });
    await buildImage(`${dir}/b.img`, { size: "100m", partitionTable: "gpt", sync: false });
    sh(dir, "ln a.img alias.img");
    const source = openVolume([openDevice(`${dir}/a.img`, { readOnly: true })]);
    const [same, target] = ["alias", "b"].map((name) => openDevice(`${dir}/${name}.img`));
    assert.throws(() => lib.migrateToHammer2(source, [same]), /both the source and the new image/);
    const { volume } = lib.migrateToHammer2(source, [target]);
    const last = new Uint8Array(512);
    target.read(target.size - 512, last);
    assert.deepEqual([last.some(Boolean), readDisk(target).table], [false, undefined]);
    for (const open of [volume, source, same]) open.close();
  }));

for (const { test, createMemoryFs } of FORMATS) {
  test("access(W_OK) fails on an immutable file, until a negation clears that flag", () => {
    const fs = createMemoryFs({ files: { "/f": "" } });
    for (const flag of ["uchg", "schg"]) {
      fs.chflagsSync("/f", `${flag},nodump`);
      assert.throws(() => fs.accessSync("/f", fs.constants.W_OK), { code: "EPERM" });
      fs.chflagsSync("/f", `no${flag}`);
      fs.accessSync("/f", fs.constants.W_OK);
      assert.equal(fs.inodes.stat(fs.statSync("/f").ino).flags, lib.FileFlag.nodump);
    }
  });
}

Deno.test("a program is warned of what DragonFly cannot read back", () => {
  const warnings = [];
  const fs = createMemoryFs({ onWarning: (message) => warnings.push(message) });
  fs.symlinkSync("x".repeat(1023), "/fits");
  fs.symlinkSync("x".repeat(1024), "/long");
  fs.utimesSync("/", new Date(-1000), new Date(-1000));
  assert.deepEqual(warnings, [
    "symlink targets over 1023 bytes cannot be followed on DragonFly (/long)",
    "times before 1970 show as a far future on DragonFly (/)",
  ]);
});

Deno.test("toJSON keeps a file named __proto__", () => {
  // Under Node every object inherits such a setter. Deno removes it.
  const json = Object.create(Object.defineProperty({}, "__proto__", { set() {} }));
  createMemoryFs({ files: { "/__proto__": "x" } }).toJSON("/", json, true);
  assert.deepEqual(Object.entries(json), [["__proto__", "x"]]);
});
