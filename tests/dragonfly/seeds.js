/** Runs a test once for each seed, by default all in one boot, with the format's versions in rotation. */
import assert from "node:assert/strict";
import { guestTest, withGuest } from "./guest.js";

/** The versions that the kernel knows. */
const VERSIONS = { hammer: [7, 1, 2, 3, 4, 5, 6], hammer2: [1] };
/** HAMMER2 has one version, so its ways to store data rotate too. */
const COMPRESSIONS = ["lz4", "zlib", "none", "autozero", "zlib:9"];
const CHECKS = ["xxhash64", "crc32", "sha192", "disabled"];
const SECONDS_PER_SEED = 90;

function parseSeeds(text) {
  const [, first, last = first] = text.match(/^(\d+)(?:-(\d+))?$/) ?? [];
  assert.ok(+first <= +last, `HAMMERFS_DRAGONFLY_SEEDS must be like 7 or 1-20, not '${text}'`);
  return Array.from({ length: last - first + 1 }, (_, i) => +first + i);
}

const SEEDS = parseSeeds(Deno.env.get("HAMMERFS_DRAGONFLY_SEEDS") ?? "1-20");

function formatFor(type, seed) {
  const inTurn = (list) => list[seed % list.length];
  const format = { type, version: inTurn(VERSIONS[type]) };
  if (type === "hammer") return format;
  return { ...format, compress: inTurn(COMPRESSIONS), check: inTurn(CHECKS) };
}

/** The size of every disk in a seeded test. The files are sparse. */
export const DISK_BYTES = 2 ** 30;

/**
 * Registers a test with one step for each seed. `body` is given `{ guest, seed, format, disks,
 * logs, temp }`, where `format` holds the options for making the seed's file system. Each entry of `disks` says whether that disk's writes are logged. The disks
 * hold whatever the last seed left, and nothing may stay mounted.
 */
export function seededTest(type, name, { disks: kinds = [{}], seedsPerBoot = Infinity }, body) {
  guestTest(`${type}: ${name}`, async (temp, t) => {
    const disks = kinds.map((_, i) => `${temp}/disk${i}`);
    const logs = kinds.map(({ logged }, i) => logged && `${temp}/log${i}`);
    const pending = [...SEEDS];
    // A failure may leave the kernel in any state, so the next seed gets a new boot.
    while (pending.length > 0) {
      for (const path of disks) {
        Deno.writeTextFileSync(path, "");
        Deno.truncateSync(path, DISK_BYTES);
      }
      let passed = true;
      await withGuest({
        disks: disks.map((path, i) => ({ path, log: logs[i] })),
        seconds: SECONDS_PER_SEED * (pending.length + 1),
      }, async (guest) => {
        for (let count = 0; passed && pending.length > 0 && count < seedsPerBoot; count++) {
          const seed = pending.shift();
          const format = formatFor(type, seed);
          const context = { guest, seed, format, disks, logs, temp };
          const title = `seed ${seed} (${Object.values(format).join(" ")})`;
          passed = await t.step(title, () => body(context));
        }
      }).catch((error) => {
        if (passed) throw error;
      });
    }
  });
}
