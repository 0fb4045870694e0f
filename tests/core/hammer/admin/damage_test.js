/** HAMMER's own walks name a damaged symlink, go on, and fail at the end. */
import assert from "node:assert/strict";
import { FileDevice } from "../../../../backends/devices/file.ts";
import { administer, createVolume, finish } from "../../../../mod.ts";
import { ObjectRef } from "../../../../core/hammer/ondisk/key.ts";
import { MiB } from "../../../../core/base/size.ts";
import { put } from "../support.js";
import { inline } from "../../../support/inline_cli.js";
import { withTemp } from "../../../support/temp.js";

/** As a crash of DragonFly leaves one: its inode promises a target that has no record. */
function addBrokenLink({ inodes }, fs, directory) {
  const ino = fs.create(directory, "broken", { type: "symlink", target: "t" });
  inodes.edit(ObjectRef.of(0, BigInt(ino))).data.size = 100;
}

Deno.test("prune, cleanup and undo go on past a symlink without a target", () =>
  withTemp(async (temp) => {
    const image = `${temp}/a.img`;
    const volume = createVolume([FileDevice.create(image, 100 * MiB)], { type: "hammer" });
    const [fs, admin] = [volume.mount(), administer(volume)];
    const links = ["var", "hammer", "root"]
      .reduce((parent, name) => fs.create(parent, name, { type: "directory" }), fs.root);
    put(fs, "file", "first\n");
    const before = volume.synctid();
    for (const directory of [fs.root, links]) addBrokenLink(volume, fs, directory);
    put(fs, "file", "second\n");
    admin.takeSnapshot(0);
    const { damaged, records } = finish(admin.prune(0, { dryRun: true }));
    assert.deepEqual(damaged.map(({ path }) => path), ["/var/hammer/root/broken", "/broken"]);
    assert.ok(records > 0);
    finish(admin.destroyPfs(admin.createPfs({ link: "/home" }).id));
    volume.close();

    const runs = [
      [["undo", "-d", "-t", `0x${before.toString(16)}`, `${image}/`], /\+second/, /img\/+broken/],
      [["hammer", "prune", image], /Pruned [1-9]/, /img\/broken[^]*root\/broken/],
      [["hammer", "cleanup", image], /recopy - run/, /root\/broken/],
    ];
    for (const [args, done, named] of runs) {
      const { code, stdout, stderr } = await inline(args);
      assert.match(stdout, done);
      assert.match(stderr, named);
      assert.equal(code, 1);
    }
  }));
