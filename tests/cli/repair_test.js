import assert from "node:assert/strict";
import { checkImage, repairImage, rescueImage } from "../../api/repair.ts";
import { openDevice } from "../../backends/devices/open_device.ts";
import { MiB } from "../../core/base/size.ts";
import { editHeader as editHammer2 } from "../core/hammer2/surgery.js";
import { editHeader as editHammer, mediaOf } from "../core/hammer/surgery.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { withTemp } from "../support/temp.js";

const PLANTS = {
  hammer: (device) => editHammer(device, (header) => header.vol0_stat_inodes = 7),
  hammer2: (device) => editHammer2(device, (header) => header.freemap_blockset.fill(0)),
};

function withImage(type, body) {
  return withTemp(async (dir) => {
    const image = `${dir}/i`;
    Deno.mkdirSync(`${dir}/tree`);
    Deno.writeTextFileSync(`${dir}/tree/f`, "x".repeat(5000));
    await inline(["build", image, "--type", type, "--from", `${dir}/tree`]);
    const damage = (plant) => {
      const device = openDevice(image);
      plant(device);
      device.close();
    };
    await body(image, damage);
  });
}

for (const [type, plant] of Object.entries(PLANTS)) {
  Deno.test(`${type}: repair shows its plan, and writes only when told to`, () =>
    withImage(type, async (image, damage) => {
      assert.equal(await succeeds("repair", image), `${image}: nothing to repair\n`);
      damage(plant);
      const { mtime } = Deno.statSync(image);
      const dry = await inline(["repair", "-n", image]);
      assert.match(dry.stdout, /^\S+: the plan:\n {2}1\. .+ \[(counter|freemap)\]\n$/);
      const unasked = await fails(["repair", image], /left as it was; --yes/);
      assert.deepEqual([dry.code, unasked.stdout], [1, dry.stdout]);
      const { actions, result } = JSON.parse(
        (await inline(["repair", "-n", "--json", image])).stdout,
      );
      assert.deepEqual([actions.length, result], [1, null]);
      await fails(["repair", "--json", image], /needs --dry-run or --yes/);
      await fails(["repair", `${image}/f`], /name the whole image/);
      assert.deepEqual(Deno.statSync(image).mtime, mtime);

      const done = await succeeds("repair", "--yes", image);
      assert.equal(done, dry.stdout + await succeeds("check", image));
      assert.equal(await succeeds("cat", `${image}/f`), "x".repeat(5000));
    }));
}

Deno.test("repair points to rescue when the tree is lost", () =>
  withImage("hammer", async (image, damage) => {
    damage((device) => mediaOf(device).zero(24 * MiB, 4096));
    const { code, stdout } = await inline(["repair", "-y", image]);
    assert.equal(code, 1);
    assert.match(stdout, /error: node .*\n[^]*not repaired: .*hammerfs rescue/);
  }));

Deno.test("a program can check, rescue and repair an image, and decline the plan", () =>
  withImage("hammer", async (image, damage) => {
    damage(PLANTS.hammer);
    const declined = repairImage(image, { confirm: () => Promise.resolve(false) });
    await assert.rejects(declined, /left as it was/);
    assert.equal((await checkImage(image)).clean, false);
    assert.ok((await rescueImage(image, `${image}.saved`)).complete);
    assert.equal(Deno.readTextFileSync(`${image}.saved/f`), "x".repeat(5000));
    const { actions, result } = await repairImage(image);
    assert.deepEqual([actions.length, result.clean], [1, true]);
  }));
