/** Remote disks. A client blocks its thread, so it and its service are never in one process. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { openRemoteDisk } from "../../../backends/cluster/remote.ts";
import { startService } from "../../../backends/cluster/service.ts";
import { FileDevice } from "../../../backends/devices/file.ts";
import { MemoryDevice } from "../../../backends/devices/memory.ts";
import { inline } from "../../support/inline_cli.js";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import * as cluster from "./support.js";

const { configure, MiB, SOAK, spawn, spawnService, test, withNodes } = cluster;

for (const type of SOAK ? ["hammer2", "hammer"] : ["hammer2"]) {
  test(`a ${type} image built over a link that is cut equals a local one`, () =>
    withTemp((top) =>
      withNodes(async (hold) => {
        const size = (type === "hammer" ? 256 : 64) * MiB;
        Deno.mkdirSync(`${top}/tree`);
        for (let i = 0; i < 40; i++) {
          Deno.writeFileSync(`${top}/tree/file${i}`, seeded(i).bytes(i * 8000));
        }
        const env = { SOURCE_DATE_EPOCH: "1700000000", HAMMERFS_CONFIG: configure(`${top}/keys`) };
        const options = ["--from", `${top}/tree`, "--type", type];
        const local = await inline(["build", `${top}/local.img`, "--size", `${size}`, ...options], {
          env,
        });
        assert.equal(local.code, 0, local.stderr);

        const medium = new MemoryDevice(size);
        const disks = { disk: medium };
        const node = hold(await startService({ config: env.HAMMERFS_CONFIG, listen: ":0", disks }));
        const proxy = hold(await cluster.startProxy(node.address));
        proxy.budget = 2 * MiB;
        proxy.onCut = () => {
          proxy.budget = 5 * MiB;
          proxy.isDown = true;
          setTimeout(() => proxy.isDown = false, 300);
        };
        const name = `xdisk://${proxy.address}/disk`;
        const remote = await hold(spawn(["build", name, ...options], { env })).done;
        assert.equal(remote.code, 0, remote.stderr);
        assert.match(remote.stderr, /the link is lost; waiting for it\n.*the link is back/);
        assert.ok(proxy.cuts >= 2, `${proxy.cuts} cuts`);
        const built = new Uint8Array(size);
        medium.read(0, built);
        assert.ok(Buffer.compare(built, Deno.readFileSync(`${top}/local.img`)) === 0);
      })
    ));
}

test("a remote disk is a device, until its service restarts", () =>
  withTemp((top) =>
    withNodes(async (hold) => {
      const config = configure(`${top}/keys`);
      const size = 3 * MiB + 100;
      for (const name of ["disk.img", "fixed.img"]) {
        FileDevice.create(`${top}/${name}`, size).close();
      }
      const exports = ["--disk", `${top}/disk.img`, "--disk-ro", `ro=${top}/fixed.img`];
      const start = async (address) =>
        hold(await spawnService(["service", "--config", config, "--listen", address, ...exports]));
      const first = await start(":0");
      const open = (name, options) =>
        hold(openRemoteDisk(`xdisk://${first.address}/${name}`, { config, ...options }));

      const [disk, model, random] = [open("disk.img"), new Uint8Array(size), seeded(1)];
      assert.equal(disk.size, size);
      for (let i = 0; i < (SOAK ? 3000 : 80); i++) {
        const offset = random.int(size);
        const length = Math.min(size - offset, random.pick([1, 700, 5000, 70_000, 600_000]));
        const [bytes, roll] = [random.bytes(length), random.int(3)];
        if (roll === 0) disk.write(offset, bytes);
        if (roll === 1) disk.zero(offset, length);
        if (roll < 2) model.set(roll === 0 ? bytes : bytes.fill(0), offset);
        // A neighbour of the change may be in the cache.
        const start = Math.max(0, offset - 100);
        disk.read(start, bytes);
        assert.ok(Buffer.compare(bytes, model.subarray(start, start + length)) === 0, `step ${i}`);
      }
      disk.flush();
      assert.ok(Buffer.compare(Deno.readFileSync(`${top}/disk.img`), model) === 0);
      assert.throws(() => disk.resize(MiB), /size is fixed/);
      assert.throws(() => open("disk.img"), { code: "EBUSY" });
      assert.throws(() => open("ro"), { code: "EROFS" });

      await first.stop();
      await start(first.address);
      for (const use of [() => disk.flush(), () => disk.read(0, new Uint8Array(1))]) {
        assert.throws(use, { name: "DeviceError", message: /has restarted/ });
      }
      const again = new Uint8Array(size);
      open("disk.img", { readOnly: true }).read(0, again);
      assert.ok(Buffer.compare(again, model) === 0);
    })
  ));
