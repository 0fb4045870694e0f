/** PFSs, snapshots and cleanups are asked for in the same words on both formats. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { MiB } from "../../../core/base/size.ts";
import { administer, createVolume, finish, openVolume, SparseDevice } from "../../../mod.ts";
import { assertClean, readAll } from "../../support/workload.js";

const INPUT = { name: "InputError" };
const namesOf = (list) => list.map(({ name }) => name).filter((name) => name !== "LOCAL");
const pfsNamed = (volume, name) => volume.listPfs().find((pfs) => pfs.name === name);
const get = (fs, name) => Buffer.from(readAll(fs, fs.lookup(fs.root, name).ino));

function put(fs, name, bytes) {
  if (fs.lookup(fs.root, name)) fs.unlink(fs.root, name);
  fs.write(fs.create(fs.root, name, { type: "file", mode: 0o644 }), 0, bytes);
}

/** `stored` opens what has been committed so far. */
function test(type, name, body) {
  Deno.test(`${type}: ${name}`, () => {
    const device = new SparseDevice(512 * MiB);
    const options = type === "hammer" ? { undoSize: 16 * MiB } : {};
    const volume = createVolume([device], { type, label: "DATA", ...options });
    volume.commit();
    body(volume, () => openVolume([device], { readOnly: true }));
    assertClean(volume);
  });
}

for (const type of ["hammer", "hammer2"]) {
  test(type, "a PFS is created, listed and deleted by name", (volume, stored) => {
    volume.createPfs("home");
    volume.createPfs("Archive");
    assert.deepEqual(namesOf(stored().listPfs()), ["Archive", "DATA", "home"]);
    const old = volume.mount("home");
    put(old, "file", Buffer.from("text"));
    const { type, inodes } = pfsNamed(volume, "home");
    assert.deepEqual([type, inodes], ["MASTER", 2]);

    volume.deletePfs("home");
    assert.deepEqual(namesOf(stored().listPfs()), ["Archive", "DATA"]);
    volume.createPfs("next");
    const next = volume.mount("next");
    assert.throws(() => put(old, "stray", Buffer.from("x")), { code: "ENODEV" });
    assert.deepEqual([next.name, [...next.readdir(next.root)]], ["next", []]);
  });

  test(type, "a slave joins its master's cluster, and a second master cannot", (volume) => {
    const { clusterId } = pfsNamed(volume, "DATA");
    volume.createPfs("copy", { clusterId });
    const copy = pfsNamed(volume, "copy");
    assert.deepEqual([copy.type, copy.clusterId], ["SLAVE", clusterId]);
    assert.throws(
      () => volume.createPfs("rival", { type: "master", clusterId: clusterId.toUpperCase() }),
      { ...INPUT, message: "DATA is that cluster's master; add 'rival' as a SLAVE" },
    );
    volume.deletePfs("copy");
  });

  test(type, "a snapshot is taken, listed and deleted by name", (volume, stored) => {
    const fs = volume.mount("DATA");
    put(fs, "file", Buffer.from("before"));
    assert.equal(volume.snapshot("DATA", "tuesday"), "tuesday");
    put(fs, "file", Buffer.from("after"));
    const unnamed = volume.snapshot("DATA");
    volume.snapshot("DATA", "monday");
    assert.deepEqual(namesOf(stored().listSnapshots()), [unnamed, "monday", "tuesday"]);
    assert.equal(pfsNamed(volume, "tuesday").type, "SNAPSHOT");
    assert.equal(`${get(stored().mount("tuesday"), "file")}`, "before");

    volume.deleteSnapshot("tuesday");
    volume.deletePfs(unnamed);
    assert.deepEqual(namesOf(stored().listSnapshots()), ["monday"]);
  });

  test(type, "deleting a PFS never takes its snapshot along", (volume) => {
    volume.createPfs("home");
    put(volume.mount("home"), "file", Buffer.from("kept"));
    volume.snapshot("home", "snap");
    if (type === "hammer2") volume.deletePfs("home");
    else assert.throws(() => volume.deletePfs("home"), { code: "ENOTEMPTY" });
    volume.cleanup();
    assert.equal(`${get(volume.mount("snap"), "file")}`, "kept");
  });

  test(type, "a wrong request gets the same error, and changes nothing", (volume, stored) => {
    volume.createPfs("home");
    volume.snapshot("DATA", "snap");
    const before = volume.listPfs();
    const missing = { code: "ENOENT", message: /there is no PFS named 'nope'; there are DATA, / };
    const reader = stored();
    const refusals = [
      [() => volume.mount("nope"), missing],
      [() => volume.deletePfs("nope"), missing],
      [() => volume.snapshot("nope"), missing],
      [() => volume.deleteSnapshot("nope"), missing],
      [() => volume.createPfs("home"), { code: "EEXIST", message: /'home' already exists/ }],
      [() => volume.createPfs("snap"), { code: "EEXIST", message: /'snap' already exists/ }],
      [() => volume.snapshot("DATA", "snap"), { code: "EEXIST" }],
      [() => volume.snapshot("DATA", "home"), { code: "EEXIST" }],
      [() => volume.snapshot("DATA", ""), INPUT],
      [() => volume.createPfs(""), { ...INPUT, message: "'' is not a valid name for a PFS" }],
      [() => volume.createPfs("a/b"), { ...INPUT, message: "'a/b' is not a valid name for a PFS" }],
      [() => volume.createPfs("new", { type: "boss" }), /unknown PFS type 'boss'; use MASTER/],
      [() => volume.createPfs("new", { clusterId: "nonsense" }), INPUT],
      [() => volume.deleteSnapshot("home"), { ...INPUT, message: /is a PFS, not a snapshot/ }],
      [() => finish(volume.cleanupSteps(-1)), INPUT],
      [() => reader.createPfs("new"), { code: "EROFS" }],
      [() => reader.deletePfs("home"), { code: "EROFS" }],
      [() => reader.snapshot("DATA"), { code: "EROFS" }],
      [() => reader.deleteSnapshot("snap"), { code: "EROFS" }],
      [() => finish(reader.cleanupSteps()), { code: "EROFS" }],
    ];
    for (const [request, error] of refusals) assert.throws(request, error, `${request}`);
    assert.deepEqual(volume.listPfs(), before);
  });

  test(type, "a cleanup in steps frees space while the volume is in use", (volume) => {
    const fs = volume.mount("DATA");
    const [kept, dropped] = [randomBytes(MiB), randomBytes(2 * MiB)];
    volume.createPfs("doomed");
    for (const [name, bytes] of Object.entries({ kept, dropped })) {
      put(fs, "file", bytes);
      volume.snapshot("DATA", name);
    }
    fs.unlink(fs.root, "file");
    volume.deleteSnapshot("dropped");

    const steps = volume.cleanupSteps();
    let [step, count] = [steps.next(), 0];
    assert.throws(() => finish(volume.cleanupSteps()), { code: "EBUSY" });
    volume.deletePfs("doomed");
    for (; !step.done; step = steps.next()) {
      if (count === 3) continue;
      put(fs, "file", Buffer.from(`version ${count}`));
      volume.snapshot("DATA", `during ${count++}`);
    }
    assert.equal(count, 3);
    assert.ok(step.value.freedBytes >= dropped.length, `${step.value.freedBytes}`);
    assert.ok(get(volume.mount("kept"), "file").equals(kept));
    for (let i = 0; i < count; i++) {
      assert.equal(`${get(volume.mount(`during ${i}`), "file")}`, `version ${i}`);
    }

    const abandoned = volume.cleanupSteps();
    abandoned.next();
    abandoned.return();
    finish(volume.cleanupSteps());
  });
}

test("hammer", "a name that several PFSs or snapshots have is refused", (volume) => {
  const admin = administer(volume);
  for (const pfs of [1, 2]) {
    admin.createPfs({ label: "twin" });
    admin.takeSnapshot(pfs, { note: "daily" });
  }
  assert.throws(() => volume.deletePfs("twin"), /ambiguous; it names PFS00001 and PFS00002/);
  assert.throws(() => volume.deleteSnapshot("daily"), /ambiguous; it names 0x\w+ of PFS00001/);
  const [first] = volume.listSnapshots("PFS00001");
  volume.deleteSnapshot("daily", "PFS00002");
  volume.deletePfs("PFS00002");
  assert.deepEqual(volume.listSnapshots(), [{ ...first, name: "daily", pfs: "twin" }]);
});

test("hammer", "deleting a PFS spares PFS 0 and open files, and removes its link", (volume) => {
  administer(volume).createPfs({ label: "home", link: "/home" });
  const [root, home] = [volume.mount(), volume.mount("home")];
  const ino = home.create(home.root, "file", { type: "file", mode: 0o644 });
  home.retain(ino);
  assert.throws(() => volume.deletePfs("home"), { code: "EBUSY" });
  assert.throws(() => volume.deletePfs("DATA"), /PFS#0 is the file system's root/);
  home.release(ino);
  volume.deletePfs("home");
  assert.equal(root.lookup(root.root, "home"), undefined);
});

test("hammer", "a cleanup in steps keeps a moment that a new symlink names", (volume) => {
  const fs = volume.mount();
  const steps = volume.cleanupSteps();
  steps.next();
  put(fs, "file", Buffer.from("linked"));
  const tid = volume.synctid();
  const { ino } = fs.lookup(fs.root, "file");
  const target = `@@0x${tid.toString(16).padStart(16, "0")}`;
  fs.create(fs.root, "link", { type: "symlink", mode: 0o755, target });
  fs.unlink(fs.root, "file");
  volume.commit();
  finish(steps);
  assert.equal(`${Buffer.from(readAll(fs, fs.asOf(ino, tid)))}`, "linked");
});
