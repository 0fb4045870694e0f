import assert from "node:assert/strict";
import { mountTest } from "../fuse/support.js";
import { configure, eventually, newImage, spawnService, using, withNodes } from "./support.js";

mountTest(
  "a mounted master is followed by a mounted slave, and shown by a DUMMY",
  (site) =>
    withNodes(async (hold) => {
      const at = (name) => `${site.top}/${name}`;
      const config = configure(at("keys"));
      const clusterId = newImage(at("master.img"));
      newImage(at("slave.img"), clusterId);
      newImage(at("dummy.img"), clusterId, "DUMMY");
      const start = async (...args) =>
        hold(await spawnService(["service", "--config", config, "--listen", ":0", ...args]));
      const master = await start(at("master.img"));
      using(at("dummy.img"), (volume) => volume.connect(master.address));
      // The servers of the mounts inherit it.
      Deno.env.set("HAMMERFS_CONFIG", config);
      hold({ close: () => Deno.env.delete("HAMMERFS_CONFIG") });
      await Promise.all(["master", "slave", "dummy"].map((name) => {
        Deno.mkdirSync(at(name));
        return site.mount("rw", at(`${name}.img`), at(name));
      }));
      const slave = await start(at("slave"), "--connect", master.address, "--interval", "0.1");

      for (const text of ["one", "number two"]) {
        await site.sh(`printf '${text}' > master/file && sync master/file`);
        for (const name of ["slave", "dummy"]) {
          const holds = async () => (await site.attempt(`cat ${name}/file`)).stdout === text;
          await eventually(holds, () => `${name}: ${slave.stderr}`);
        }
      }
      for (const name of ["slave", "dummy"]) await site.refused(`: > ${name}/new`, /Read-only/);
      newImage(at("once.img"), clusterId);
      const once = "hammerfs hammer2 -q pfs-sync once.img master && hammerfs cat once.img/file";
      assert.equal(await site.sh(once), "number two");
      await master.stop();
      assert.equal(await site.sh("cat slave/file"), "number two");
    }),
);
