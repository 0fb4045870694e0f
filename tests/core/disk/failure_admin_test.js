/** Device errors in the writing commands that need more than a sound image to work on. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { openVolume } from "../../../core/formats.ts";
import { MiB } from "../../../core/base/size.ts";
import { editHeader as editHammerHeader } from "../hammer/surgery.js";
import { editBlock } from "../hammer2/surgery.js";
import { BlockType } from "../../../core/hammer2/ondisk/layout.ts";
import {
  assertOneLine,
  isBundle,
  isSoak,
  run,
  sample,
  stateOf,
  withFiles,
} from "./failure_support.js";

/** Fails the writes and flushes of each device in turn, and shows `verify` what a power cut then leaves. */
async function failEach(attempt, originals, verify) {
  const counted = originals.map((device) => new FaultDevice(device.clone()));
  const sound = await attempt(counted);
  assert.equal(sound.code, 0, sound.stderr);
  for (const [failing, { writes, flushes }] of counted.entries()) {
    const count = writes + flushes;
    assert.ok(count > 0, `device ${failing} was not written: ${sound.stdout}`);
    const stride = isSoak ? Math.ceil(count / 40) : Math.ceil(count / 2);
    for (let errorAt = count; errorAt > 0; errorAt -= stride) {
      const media = originals.map((device) => device.clone());
      const plan = { errorOn: ["write", "flush"], errorAt, seed: errorAt };
      const devices = media.map((one, i) => new FaultDevice(one, i === failing ? plan : {}));
      const result = await attempt(devices);
      assertOneLine(result, /injected/, `call ${errorAt} of device ${failing}: ${result.stderr}`);
      for (const device of devices) device.cutPower();
      await verify(media);
    }
  }
}

Deno.test(
  "volume-add and volume-del leave one volume or two",
  { ignore: isBundle },
  () =>
    withFiles(async (directory, image) => {
      const devices = [sample("hammer"), new SparseDevice(64 * MiB)];
      const before = stateOf(devices[0]);
      const verify = (media) => {
        try {
          openVolume([media[0]], { readOnly: true });
          media = [media[0]];
        } catch (error) {
          assert.match(error.message, /volume 1 .* is missing/);
        }
        assert.equal(stateOf(media), before);
      };
      const add = (on) => run("hammer volume-add DIR/second.img IMG", directory, image, on);
      await failEach(add, devices, verify);
      await add(devices);
      const remove = (on) =>
        run(
          `hammer volume-del -F DIR/second.img IMG:${directory}/second.img`,
          directory,
          image,
          on,
        );
      await failEach(remove, devices, verify);
    }),
);

Deno.test(
  "mirror-write can be run again",
  { ignore: isBundle },
  () =>
    withFiles(async (directory, image) => {
      const device = sample("hammer");
      const before = stateOf(device);
      const on = (line, medium, stdin) => run(line, directory, image, medium, stdin);
      const [, uuid] = /shared-uuid=(\S+)/.exec(
        (await on("hammer pfs-status IMG@DATA", device)).stdout,
      );
      await on(`hammer pfs-slave IMG@DATA/copy shared-uuid=${uuid}`, device);
      const { bytes } = await on("hammer mirror-read IMG@DATA", device);
      const write = (medium) => on("hammer mirror-write -q IMG@DATA/copy", medium, bytes);
      await failEach(write, [device], async ([medium]) => {
        assert.equal(stateOf(medium).replace("\ncopy", ""), before);
        assert.equal((await write(medium)).code, 0);
        const { code, stdout } = await on("diff IMG@DATA/etc IMG@DATA/copy/etc", medium);
        assert.deepEqual([code, stdout], [0, ""]);
      });
    }),
);

Deno.test("so can repair", { ignore: isBundle }, () =>
  withFiles(async (directory, image) => {
    for (const type of ["hammer2", "hammer"]) {
      const device = sample(type);
      const before = stateOf(device);
      if (type === "hammer") editHammerHeader(device, (header) => header.vol0_stat_inodes += 5);
      else {editBlock(
          device,
          ({ ref, page }) => ref.type === BlockType.freemap_leaf && page.bytes.fill(0),
        );}
      const repair = (medium) => run("repair -y IMG", directory, image, medium);
      await failEach(repair, [device], async ([medium]) => {
        assert.equal((await repair(medium)).code, 0);
        assert.equal(stateOf(medium), before);
      });
    }
  }));
