/** Which key file a peer gets, and what the library refuses to serve. */
import assert from "node:assert/strict";
import { SocketDialer } from "../../../backends/cluster/blocking_socket.ts";
import { peerName } from "../../../backends/cluster/config.ts";
import { connectPeer } from "../../../backends/cluster/peer.ts";
import { initKeys, SparseDevice, startService } from "../../../mod.ts";
import { withTemp } from "../../support/temp.js";
import { configure, MiB, newImage, test, withNodes } from "./support.js";

const OPEN = { "127.0.0.1": "none" };

/** A resolver that answers every name with this machine. */
function lookup(_name, options, answer) {
  const found = { address: "127.0.0.1", family: 4 };
  return options.all ? answer(null, [found]) : answer(null, found.address, found.family);
}

test("a forged DNS answer cannot choose a peer's key file", () =>
  withTemp((temp) =>
    withNodes(async (hold) => {
      const config = configure(`${temp}/server`, 0, OPEN);
      const { address } = hold(await startService({ config, listen: "127.0.0.1:0" }));
      const port = Number(address.split(":")[1]);
      const named = { host: "Backup.test", port, lookup };
      const client = configure(`${temp}/client`, 0, OPEN);
      await assert.rejects(connectPeer(named, client), /remote\/backup\.test\.pub/);
      // The C library resolves this name by itself, which lets a worker thread do without a mock.
      const dialer = hold(new SocketDialer([{ host: "127.1", port }], client));
      assert.throws(() => dialer.dial(), /remote\/127\.1\.pub/);
      configure(client, 0, { "backup.test": "none" });
      hold((await connectPeer(named, client)).link);
    })
  ));

test("localhost has the key of this machine's address only if that is where it leads", () =>
  withTemp((config) => {
    assert.equal(peerName(config, "::ffff:127.0.0.1", "localhost"), "127.0.0.1");
    assert.equal(peerName(config, "192.0.2.1", "localhost"), "localhost");
    assert.equal(peerName(config, "192.0.2.1", "192.0.2.1."), "192.0.2.1.");
    assert.equal(peerName(config, "::1", "0:0:0:0:0:0:0:1"), "::1");
    configure(config, 0, { localhost: 0 });
    assert.equal(peerName(config, "127.0.0.1", "localhost"), "localhost");
  }));

test("the library serves an image once, and no other node's disk", () =>
  withTemp((temp) =>
    withNodes(async (hold) => {
      const start = async (more) =>
        hold(await startService({ config: temp, listen: false, ...more }));
      newImage(`${temp}/a.img`);
      const images = [{ image: `${temp}/a.img` }, { image: [`${temp}/./a.img`] }];
      assert.equal((await start({ images })).status().length, 1);
      images[1].pfs = ["DATA"];
      await assert.rejects(start({ images }), /either the whole image or some of its PFSs/);
      const far = Object.assign(new SparseDevice(MiB), { name: "xdisk://127.0.0.1:1/far" });
      await assert.rejects(start({ disks: { far } }), /it is relayed/);
      assert.throws(() => initKeys(""), /name is empty/);
    })
  ));
