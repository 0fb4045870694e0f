import assert from "node:assert/strict";
import { SparseDevice } from "../../backends/devices/sparse.ts";
import { createVolume } from "../../core/formats.ts";
import { MiB } from "../../core/base/size.ts";
import { parseManifest } from "../../core/tree/mtree/parse.ts";
import { treePath } from "../../core/tree/tar/header.ts";
import { saveDevice } from "../support/hammer_judges.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { withTemp } from "../support/temp.js";

const NAME = "d".repeat(255);

Deno.test("a tree that is too deep is refused, and can still be taken apart", () =>
  withTemp(async (dir) => {
    for (const type of ["hammer2", "hammer"]) {
      const device = new SparseDevice(96 * MiB);
      const volume = createVolume([device], { type });
      const fs = volume.mount();
      for (let level = 0, ino = fs.root; level < 135; level++) {
        ino = fs.create(ino, NAME, { type: "directory" });
      }
      volume.snapshot("DATA", "old");
      const image = saveDevice(device, `${dir}/${type}.img`);
      await succeeds("check", image);
      const refusal = /^hammerfs: .{0,200}more than 32768 characters\n$/;
      await fails(["ls", "-R", image], refusal);
      await fails(["build", `${dir}/copy.img`, "--from", image], refusal);
      await fails(["rm", "-r", `${image}/${NAME}`], refusal);
      const { code, stderr } = await inline(["extract", image, "--tar", `${dir}/out.tar`]);
      assert.deepEqual([code, /more than 32768 characters/.test(stderr)], [1, true]);
      await succeeds("mv", image + `/${NAME}`.repeat(12), `${image}/lower`);
      await succeeds("rm", "-r", `${image}/lower`, `${image}/${NAME}`);
    }
  }));

Deno.test("archives and manifests have the same limits", () => {
  assert.equal(treePath("a/".repeat(4096), "tar").length, 8191);
  assert.throws(() => treePath("a/".repeat(4097), "tar"), /more than 4096 levels/);
  assert.throws(() => parseManifest("a type=dir\n".repeat(4097)), /more than 4096 levels/);
});
