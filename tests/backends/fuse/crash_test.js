/** What survives when the server is killed, stopped or unmounted. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fs from "node:fs/promises";
import { GiB } from "../../../core/base/size.ts";
import { inline, succeeds } from "../../support/inline_cli.js";
import { isMounted, mountTest, onBothFormats, soak, unmount, until } from "./support.js";

const ROUNDS = soak ? 50 : 2;
const SIZES = [0, 1, 300, 513, 9000, 16384, 70_000, 400_000, 1_200_000];

function contentOf(name, length) {
  return createHash("shake128", { outputLength: length }).update(name).digest();
}

/** Each writer runs until the mount fails it, and notes in `promised` what fsync has answered. */
function writers(directory, promised) {
  async function files(lane) {
    for (let i = 0;; i++) {
      const path = `${directory}/${lane}${i}`;
      const bytes = contentOf(path, SIZES[(i + lane.length) % SIZES.length]);
      await using file = await fs.open(path, "wx");
      await file.writeFile(bytes);
      await file.sync();
      promised.set(path, { bytes });
    }
  }
  // Appending to a file that has been synced before is what REDO records are for.
  async function journal() {
    const path = `${directory}/journal`;
    await using file = await fs.open(path, "ax");
    for (let i = 0, bytes = Buffer.alloc(0);; i++) {
      const record = contentOf(`${path}${i}`, 100 + i * 997 % 9000);
      await file.appendFile(record);
      await file.datasync();
      promised.set(path, { bytes: bytes = Buffer.concat([bytes, record]), mayGoOn: true });
    }
  }
  async function churn() {
    const bytes = contentOf(directory, 200_000);
    for (let i = 0;; i++) {
      await fs.writeFile(`${directory}/new`, bytes.subarray(i % 1000));
      await fs.rename(`${directory}/new`, `${directory}/old${i % 3}`);
    }
  }
  return Promise.allSettled([files("a"), files("bb"), journal(), churn()]);
}

async function assertWhole(promised) {
  for (const [path, { bytes, mayGoOn }] of promised) {
    const found = await fs.readFile(path);
    assert.ok(bytes.equals(mayGoOn ? found.subarray(0, bytes.length) : found), path);
  }
}

const MODES = [["hammer2", "rw"], ["hammer", "fsync_mode=2"], ["hammer", "fsync_mode=0"]];
for (const [type, options] of MODES.slice(0, soak ? 3 : 2)) {
  mountTest(`${type}, ${options}: what fsync promised survives ${ROUNDS} kills`, async (site) => {
    site.format(type, 4 * GiB);
    let promised = new Map();
    let verified = 0;
    for (let round = 0;; round++) {
      const server = await site.mount(options);
      await assertWhole(promised);
      verified += promised.size;
      if (round === ROUNDS) break;
      const directory = `${site.mnt}/${round}`;
      await fs.mkdir(directory);
      const load = writers(directory, promised = new Map());
      await until(() => promised.size > 8);
      await new Promise((resolve) => setTimeout(resolve, round * 37 % 200));
      server.kill("SIGKILL");
      await server.ended;
      for (const { reason } of await load) {
        assert.match(`${reason.error ?? reason}`, /ENOTCONN|ECONNABORTED|not connected|abort/i);
      }
      await site.sh("umount -i mnt || fusermount3 -u mnt");
      const { code, stdout } = await inline(["check", site.image]);
      assert.equal(code, 0, `round ${round}: ${stdout}`);
    }
    await unmount(site.mnt);
    site.judge();
    if (soak) console.log(`${verified} files were whole`);
  });
}

onBothFormats("SIGTERM commits what is open, and a timer commits", async (site, type) => {
  site.format(type);
  const server = await site.mount("commit=1");
  await fs.writeFile(`${site.mnt}/early`, "by the timer");
  // A command on the image itself would be handed to the server, which commits first.
  const look = "sleep 1; cp --sparse=always disk.img copy.img; hammerfs cat copy.img/early";
  await until(async () => (await site.attempt(look)).code === 0);

  const file = await fs.open(`${site.mnt}/late`, "w");
  await file.write("never synced");
  server.kill("SIGTERM");
  assert.deepEqual(await server.ended, { code: 0, stderr: "" });
  assert.ok(!isMounted(site.mnt));
  await file.close();
  assert.equal(await succeeds("cat", `${site.image}/late`), "never synced");
  site.judge();
});
