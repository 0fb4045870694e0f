/** What comparing with DragonFly's own tools showed, held without a guest. */
import assert from "node:assert/strict";
import {
  hex64,
  Localize,
  PfsData,
  PfsFlag,
  RecordType,
} from "../../../../core/hammer/ondisk/layout.ts";
import { ObjectRef, Tid } from "../../../../core/hammer/ondisk/key.ts";
import { finish } from "../../../../core/base/steps.ts";
import { put } from "../support.js";
import { saveDevice } from "../../../support/hammer_judges.js";
import { succeeds } from "../../../support/inline_cli.js";
import { seeded } from "../../../support/random.js";
import { withTemp } from "../../../support/temp.js";
import { start } from "./support.js";

const withImage = ({ volume, devices }, body) =>
  withTemp((top) => {
    volume.commit();
    return body(saveDevice(devices[0], `${top}/image`));
  });

Deno.test("a destroyed PFS leaves a record, so that DragonFly lists those after it", () => {
  const { volume, admin } = start();
  for (const link of ["/one", "/two"]) admin.createPfs({ link });
  finish(admin.destroyPfs(1, "/one"));
  const { store } = volume.inodes;
  const deleted = [];
  const range = ObjectRef.rootOf(0).range(Localize.MISC, RecordType.PFS);
  store.scan(...range, Tid.LIVE, (record) => {
    deleted.push(Boolean(store.readAs(PfsData, record).mirror_flags & PfsFlag.DELETED));
  });
  assert.deepEqual(deleted, [false, true, false]);
  assert.deepEqual(admin.listPfs().map(({ id }) => id), [0, 2]);
  assert.equal(admin.createPfs({ link: "/three" }).id, 1);
  assert.deepEqual(admin.listPfs().map(({ id }) => id), [0, 1, 2]);
});

Deno.test("a file whose size was stored before its data has no version of zeros", () => {
  const { volume, fs } = start();
  const ino = put(fs, "file", "old");
  const sizes = () => fs.versions(fs.root, "file").map((version) => fs.stat(version.ino).size);
  volume.commit();
  fs.truncate(ino, 0);
  fs.truncate(ino, 5);
  volume.commit();
  assert.deepEqual(sizes(), [3, 5]);
  fs.write(ino, 0, new TextEncoder().encode("newer"));
  const tid = volume.synctid();
  assert.deepEqual(sizes(), [3, 5]);
  assert.equal(fs.versions(fs.root, "file")[1].tid, tid);
});

Deno.test("undo -t compares a directory's files as of that very TID", () => {
  const made = start();
  const { volume, fs } = made;
  const directory = fs.create(fs.root, "dir", { type: "directory" });
  const ino = fs.create(directory, "file", { type: "file" });
  const tids = ["a\n", "b\n", "c\n"].map((text) => {
    fs.write(ino, 0, new TextEncoder().encode(text));
    return hex64(volume.synctid());
  });
  return withImage(made, async (image) => {
    assert.match(await succeeds("undo", "-d", "-t", tids[1], `${image}/dir`), /\n-b\n\+c\n$/);
  });
});

Deno.test("dedup and prune report in DragonFly's words", () => {
  const made = start();
  for (const name of ["one", "two"]) put(made.fs, name, seeded(1).bytes(65536));
  return withImage(made, async (image) => {
    assert.match(
      await succeeds("hammer", "dedup", image),
      /\n {6}128 KB referenced\n {7}64 KB allocated\n {9}0 B skipped\n/,
    );
    const report = await succeeds("hammer", "prune-everything", image);
    assert.ok(report.startsWith(`Prune ${image}/: EVERYTHING\n`), report);
  });
});
