/** Services over TCP, most of them in this process. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import net from "node:net";
import { parseAddress } from "../../../backends/cluster/address.ts";
import { initKeys, keysFor, readAutoconn } from "../../../backends/cluster/config.ts";
import { connectPeer, syncPfsFromPeer } from "../../../backends/cluster/peer.ts";
import { startService } from "../../../backends/cluster/service.ts";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { encodeFrame } from "../../../core/dmsg/frame.ts";
import { BlockIo, Command, Conn, Flag, Message } from "../../../core/dmsg/layout.ts";
import { createVolume } from "../../../core/formats.ts";
import { fails, inline, succeeds } from "../../support/inline_cli.js";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { assertClean, treeOf } from "../../support/workload.js";
import * as cluster from "./support.js";

const { configure, eventually, get, MiB, newImage, put, reading, spawn, test, using } = cluster;

/** Gives `body` a directory with keys, and a way to start nodes that are stopped afterwards. */
function withCluster(body) {
  return () =>
    withTemp((top) =>
      cluster.withNodes((hold) => {
        const config = configure(`${top}/keys`);
        const start = async (options) => {
          const log = [];
          const onLog = (line) => log.push(line);
          const defaults = { config, listen: ":0", interval: 0.05, onLog };
          const node = hold(await startService({ ...defaults, ...options }));
          const logs = (pattern) => eventually(() => pattern.test(log.join("\n")), () => log);
          return Object.assign(node, { logs });
        };
        return body({ top, config, start, hold });
      })
    );
}

/** The service may hold a slave's image for a moment. */
function edit(path, change) {
  return eventually(() => {
    try {
      using(path, change);
      return true;
    } catch (error) {
      if (error.code !== "EBUSY") throw error;
    }
  });
}

const write = (path, text) => edit(path, (volume) => put(volume.mount("DATA"), "file", text));
const holds = (path, text, name = "DATA") =>
  eventually(() => reading(path, (volume) => get(volume.mount(name), "file")) === text);

async function offered(address, config) {
  const { link, router } = await connectPeer(parseAddress(address), config);
  const labels = router.routes().map(({ span }) => span.label).sort();
  link.close();
  return labels;
}

/** Sends bytes, and returns all that comes back before the service hangs up. */
function exchangeRaw(address, bytes) {
  return new Promise((resolve) => {
    let received = 0;
    const socket = net.connect(parseAddress(address), () => socket.write(bytes));
    socket.on("data", ({ length }) => received += length).on("error", () => {});
    socket.on("close", () => resolve(received));
  });
}

test(
  "slaves follow on the same device, in another image, and through a relay",
  withCluster(async ({ top, config, start }) => {
    const [master, near, far] = ["master", "near", "far"].map((name) => `${top}/${name}.img`);
    const clusterId = newImage(master);
    using(master, (volume) => {
      for (const name of ["COPY", "PRIVATE"]) volume.createPfs(name, { clusterId });
    });
    newImage(near, clusterId);
    newImage(far, clusterId, "SOFT_SLAVE");
    const home = await start({
      images: [{ image: master, pfs: ["DATA", "COPY"] }, { image: near }],
    });
    const relay = await start({ connect: [home.address] });
    using(far, (volume) => volume.connect(`span:${relay.address}`));
    const leaf = await start({ listen: false, relay: false, images: [{ image: far }] });
    for (const text of ["one", "two"]) {
      await write(master, text);
      await Promise.all([holds(master, text, "COPY"), holds(near, text), holds(far, text)]);
    }
    assert.equal(reading(master, (volume) => get(volume.mount("PRIVATE"), "file")), undefined);
    await eventually(async () =>
      `${await offered(relay.address, config)}` === "COPY,DATA,DATA,DATA"
    );
    await home.close();
    await leaf.logs(/waits for its master/);
    await holds(far, "two");
    await edit(far, (volume) => volume.snapshot("DATA", "nightly"));
    for (const path of [master, near, far]) reading(path, assertClean);
  }),
);

test(
  "autoconn is watched, a cut link is made again, and a removed key ends its link",
  withCluster(async ({ top, config, start, hold }) => {
    const [master, slave] = [`${top}/master.img`, `${top}/slave.img`];
    newImage(slave, newImage(master));
    const home = await start({ images: [{ image: master }] });
    const proxy = hold(await cluster.startProxy(home.address));
    const own = configure(`${top}/own`);
    const away = await start({ config: own, images: [{ image: slave }] });
    Deno.writeTextFileSync(`${own}/autoconn`, `# The master\n${proxy.address}\nno good\n`);
    await write(master, "one");
    await holds(slave, "one");
    await away.logs(/autoconn, line 3: there is more than one word/);
    proxy.cut();
    await write(master, "two");
    await holds(slave, "two");
    Deno.writeTextFileSync(`${own}/autoconn`, home.address);
    await away.logs(RegExp(`${proxy.address}: the link is no longer wanted`));
    await away.logs(RegExp(`${home.address}: linked`));
    Deno.removeSync(`${config}/remote/127.0.0.1.pub`);
    await home.logs(/its key file has changed/);
  }),
);

test(
  "a peer with no key or a wrong key gets nothing, and garbage ends only its own link",
  withCluster(async ({ top, start }) => {
    newImage(`${top}/master.img`);
    const images = [{ image: `${top}/master.img` }];
    const closed = await start({ images, config: configure(`${top}/closed`, 0, {}) });
    const good = configure(`${top}/good`, 1);
    assert.equal(await exchangeRaw(closed.address, "hello"), 0);
    await assert.rejects(offered(closed.address, good), /does it have our key/);
    await closed.logs(/no key for this peer: copy its rsa.pub to .*remote\/127.0.0.1.pub/);

    const node = await start({ images, config: configure(`${top}/node`, 0, { "127.0.0.1": 1 }) });
    const { link } = await connectPeer(parseAddress(node.address), good);
    await assert.rejects(offered(node.address, configure(`${top}/wrong`, 2)), /key/);
    await node.logs(/keys do not match/);
    const plain = configure(`${top}/plain`, 1, { "127.0.0.1": "none" });
    await assert.rejects(offered(node.address, plain), /key/);
    await node.logs(/does not encrypt/);
    assert.ok(await exchangeRaw(node.address, seeded(1).bytes(MiB)) <= 512);
    await new Promise((resolve) => link.ping(resolve));
    link.close();
    assert.deepEqual(await offered(node.address, good), ["DATA"]);
  }),
);

test(
  "a superseded master stops taking writes when it meets its heir",
  withCluster(async ({ top, start }) => {
    const [old, heir, third] = ["old", "heir", "third"].map((name) => `${top}/${name}.img`);
    const clusterId = newImage(old);
    await write(old, "common");
    for (const path of [heir, third]) {
      newImage(path, clusterId);
      await succeeds("hammer2", "pfs-sync", path, old);
    }
    await succeeds("hammer2", "-s", heir, "pfs-promote", "DATA");
    await write(heir, "new");
    await write(old, "lost");
    const first = await start({ images: [{ image: heir }] });
    const second = await start({ images: [{ image: old }], connect: [first.address] });
    await second.logs(/refuses writes, because DATA on .* is also master/);
    await assert.rejects(write(old, "more"), /one of several masters/);
    await write(heir, "newer");
    const last = await start({ images: [{ image: third }], connect: [second.address] });
    await last.logs(/several masters/);
    await holds(third, "common");

    await edit(old, (volume) => volume.demotePfs("DATA"));
    await Promise.all([holds(old, "newer"), holds(third, "newer")]);
    await second.logs(/kept as the snapshot DATA.diverged/);
  }),
);

test(
  "a sync from a peer goes on after a cut, and needs few round trips",
  withCluster(async ({ config, start, hold }) => {
    const master = createVolume([new SparseDevice(128 * MiB)]);
    for (let i = 0; i < 200; i++) put(master.mount(), `file${i}`, seeded(i).bytes(65536));
    const slave = createVolume([new SparseDevice(128 * MiB)], { label: [] });
    slave.createPfs("DATA", { clusterId: cluster.clusterOf(master) });
    const node = await start({ images: [{ image: master }] });
    const proxy = hold(await cluster.startProxy(node.address));
    proxy.budget = 10 * MiB;
    let batches = 0;
    const options = { address: proxy.address, config, onProgress: () => batches++ };
    const { bytes } = await syncPfsFromPeer(slave, "DATA", options);
    assert.ok(proxy.cuts === 1 && bytes < 6 * MiB && batches < 16, `${bytes} ${batches}`);
    assert.deepEqual(treeOf(slave.mount()), treeOf(master.mount()));
    assertClean(slave);
  }),
);

test(
  "a DUMMY shows the remote master's files, and the shell and debugspan show the node",
  withCluster(async ({ top, config, start }) => {
    const [master, dummy] = [`${top}/master.img`, `${top}/dummy.img`];
    const clusterId = newImage(master);
    using(master, (volume) => {
      const fs = volume.mount();
      for (let i = 0; i < 300; i++) put(fs, `file${i}`, `text ${i}`);
      fs.write(put(fs, "large", seeded(1).bytes(MiB + 5)), 5 * MiB, cluster.bytesOf("end"));
      fs.create(1, "link\udcff", { type: "symlink", target: "file7" });
    });
    newImage(dummy, clusterId, "DUMMY");
    const node = await start({ images: [{ image: master }], disks: { d: new SparseDevice(MiB) } });
    using(dummy, (volume) => volume.connect(node.address));
    const env = { HAMMERFS_CONFIG: config };
    const [copy, shell] = await Promise.all([
      spawn(["build", `${top}/copy.img`, "--from", `${dummy}/`], { env }).done,
      spawn(["hammer2", "shell", node.address], { env, stdin: "status\ntree\n" }).done,
    ]);
    assert.equal(copy.code, 0, copy.stderr);
    const filesOf = (path) => reading(path, (volume) => treeOf(volume.mount()));
    assert.deepEqual(filesOf(`${top}/copy.img`), filesOf(master));
    assert.match(shell.stdout, RegExp(`DATA: served as master\n[^]*Cluster HAMMER2 ${clusterId}`));
    const run = Deno.env.get("HAMMERFS_BUNDLE") ? (...args) => spawn(...args).done : inline;
    const spans = await run(["hammer2", "debugspan", "--once", "--json", node.address], { env });
    const listed = spans.stdout.trim().split("\n").map((line) => JSON.parse(line));
    assert.deepEqual(listed.map(({ type, name, size }) => [type, name, size]), [
      ["DISK", "d", MiB],
      ["MASTER", "DATA", undefined],
    ]);
  }),
);

test("keys and autoconn are read however an editor has saved them", () =>
  withTemp((top) => {
    const config = `${top}/a/b`;
    assert.deepEqual(initKeys(config), [`${config}/rsa.prv`, `${config}/rsa.pub`]);
    assert.equal(Deno.statSync(`${config}/rsa.prv`).mode & 0o777, 0o600);
    assert.deepEqual(initKeys(config), []);
    const pem = Deno.readTextFileSync(`${config}/rsa.pub`);
    const utf16 = (text) => new Uint8Array(Uint16Array.from(text, (c) => c.charCodeAt(0)).buffer);
    for (const encode of [cluster.bytesOf, utf16]) {
      const save = (name, text) => Deno.writeFileSync(`${config}/${name}`, encode(`\ufeff${text}`));
      save("remote/10.0.0.1.pub", `The key of node 1\r\n${pem.replaceAll("\n", " \r\n  ")}`);
      const { peer } = keysFor(config, "::ffff:10.0.0.1");
      assert.equal(peer.export({ type: "spki", format: "pem" }), pem);
      save("autoconn", "one\r\n\r\n  two:99 # why\r\n[::1]:5\r\nfe80::1\r\nx:y\r\nz:70000");
      const problems = [];
      assert.deepEqual(readAutoconn(config, (where) => problems.push(where.at(-1))), [
        { host: "one", port: 987 },
        { host: "two", port: 99 },
        { host: "::1", port: 5 },
        { host: "fe80::1", port: 987 },
      ]);
      assert.deepEqual(problems, ["6", "7"]);
    }
    Deno.chmodSync(`${config}/rsa.prv`, 0o640);
    assert.throws(() => keysFor(config, "10.0.0.1"), /open to other users/);
    Deno.chmodSync(`${config}/rsa.prv`, 0o400);
    Deno.writeTextFileSync(`${config}/remote/10.0.0.1.none`, "");
    Deno.copyFileSync(`${config}/rsa.prv`, `${config}/remote/10.0.0.1.pub`);
    assert.throws(() => keysFor(config, "10.0.0.1"), /private key, where a public key belongs/);
  }));

test("the directives refuse bad input in one line", () =>
  withTemp(async (top) => {
    const [master, slave] = [`${top}/master.img`, `${top}/slave.img`];
    const clusterId = newImage(master);
    newImage(slave, clusterId);
    using(master, (volume) => volume.createPfs("CACHE", { type: "CACHE", clusterId }));
    const service = ["hammer2", "service", "--config", top, "--listen", ":0"];
    for (
      const [args, reason] of [
        [["hammer2", "pfs-sync", master], /has no slave/],
        [["hammer2", "pfs-sync", slave], /give a SOURCE or --connect/],
        [["hammer2", "pfs-sync", `${slave}@NOPE`, master], /no PFS named 'NOPE'/],
        [["hammer2", "pfs-sync", `${master}@CACHE`], /is a CACHE/],
        [["hammer2", "pfs-sync", slave, master, "--connect", "x"], /not both/],
        [["hammer2", "-s", slave, "pfs-promote", "DATA"], /never been synchronized/],
        [["hammer2", "-s", slave, "pfs-demote", "DATA"], /is a SLAVE/],
        [["ls", `${master}@CACHE`], /can create and list but not use/],
        [[...service, `${master}@CACHE`], /is a CACHE/],
        [[...service, `${master}/etc`], /only a whole PFS/],
        [[...service, "--interval", "soon"], /interval/],
        [[...service, "--connect", "a b"], /not an address/],
        [[...service, "--disk", `a/b=${master}`], /no such file/],
        [[...service, "--disk-ro", `a b=${master}`], /cannot name a disk/],
        [["ls", "xdisk://nothing"], /xdisk:\/\/HOST\[:PORT\]\/NAME/],
        [["hammer2", "rsaenc", master], /ends in .pub or .prv/],
      ]
    ) await fails(args, reason);
    const [report] = JSON.parse(await succeeds("hammer2", "pfs-sync", "--json", slave, master));
    assert.deepEqual(report, { name: "DATA", changed: true, blocks: 0, bytes: 0 });
  }));

test(
  "floods and stalls end their own links, in bounded memory",
  () =>
    withTemp((top) =>
      cluster.withNodes(async (hold) => {
        const config = configure(`${top}/keys`, 0, { "127.0.0.1": "none" });
        newImage(`${top}/disk.img`);
        const args = ["--config", config, "--listen", ":0", "--disk-ro", `${top}/disk.img`];
        const node = hold(await cluster.spawnService(["service", ...args]));
        const frame = (message, sequence, flags = 0, msgid = 0n, circuit = 0n) =>
          encodeFrame(message, { flags, msgid, circuit, sequence });
        const conn = new Message(Command.LNK_CONN);
        new Conn(conn.page).peer_mask.fill(0xff);
        const read = new Message(Command.BLK_READ);
        new BlockIo(read.page).bytes = MiB;
        const reads = [
          frame(conn, 0, Flag.create, 1n),
          frame(new Message(Command.BLK_OPEN), 1, Flag.create | Flag.revcirc, 2n, 2n),
          ...Array.from({ length: 5000 }, (_, i) => {
            return frame(read, i + 2, Flag.create | Flag.delete, BigInt(i + 3), 2n);
          }),
        ];
        const pings = Array.from(
          { length: 256 },
          (_, i) => frame(new Message(Command.LNK_PING), i),
        );
        const attacks = [
          Buffer.concat(reads),
          Buffer.concat(Array(2048).fill(Buffer.concat(pings))),
          frame(new Message(Command.LNK_PAD, new Uint8Array(MiB)), 0).subarray(0, MiB),
          seeded(1).bytes(8 * MiB),
        ];
        const { link } = await connectPeer(parseAddress(node.address), config);
        hold(link);
        const linkCount = async () => {
          const { stdout } = await spawn(["hammer2", "shell", "--config", config, node.address], {
            stdin: "status\n",
          }).done;
          return stdout.match(/^link/gm)?.length;
        };
        // They never read.
        for (let i = 0; i < 24; i++) {
          const socket = net.connect(parseAddress(node.address)).on("error", () => {}).pause();
          socket.write(attacks[i % attacks.length]);
          hold({
            close: () => socket.destroy(),
          });
        }
        await eventually(() =>
          /stalled halfway/.test(node.stderr) && /stopped reading/.test(node.stderr)
        );
        await eventually(async () => await linkCount() === 2);
        assert.equal(link.failure, undefined);
        const peak = 1024 *
          /VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${node.pid}/status`))[1];
        assert.ok(peak < 512 * MiB, `${peak}`);
        assert.doesNotMatch(node.stderr, /internal error/);
      })
    ),
  { ignore: !cluster.SOAK || Deno.build.os !== "linux" },
);
