/** Links, handshakes and routers, over wires in memory. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { DiskServer } from "../../../core/dmsg/disk_server.ts";
import { encodeFrame, FrameReader } from "../../../core/dmsg/frame.ts";
import { BlockIo, BlockOpen, Command, Flag, Header, Message } from "../../../core/dmsg/layout.ts";
import { Link } from "../../../core/dmsg/link.ts";
import { servePfs } from "../../../core/dmsg/pfs_server.ts";
import { Router } from "../../../core/dmsg/router.ts";
import { serveShell } from "../../../core/dmsg/shell.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { createVolume } from "../../../core/formats.ts";
import { seeded } from "../../support/random.js";
import { bytesOf, keyPair, MiB, put, sleep, SOAK } from "./support.js";

/** One end of a wire. What it is given to send stays in `sent` until it is carried. */
function end(isCaller, keys, router) {
  const wire = {
    sent: [],
    get unsent() {
      return this.sent.reduce((sum, bytes) => sum + bytes.length, 0);
    },
    write: (bytes) => wire.sent.push(bytes.slice()),
    setReading: (isReading) => wire.isReading = isReading,
    close() {},
  };
  const link = new Link("test", wire, isCaller, keys);
  router?.attach(link);
  link.start();
  return { link, wire };
}

const keysOf = (own, peer) => ({ own: keyPair(own).privateKey, peer: keyPair(peer).publicKey });

function join(a, b, keys = []) {
  return [end(true, keys[0], a), end(false, keys[1], b)];
}

/** Carries bytes until every wire is quiet. */
async function settle(...pairs) {
  for (let isBusy = true; isBusy;) {
    isBusy = false;
    await Promise.resolve();
    for (const [from, to] of pairs.flatMap(([a, b]) => [[a, b], [b, a]])) {
      for (const bytes of from.wire.sent.splice(0)) {
        isBusy = true;
        to.link.receive(bytes);
      }
      from.link.drained();
      if (from.link.failure) to.link.close();
    }
  }
}

/** A node that offers a disk and the PFS DATA. */
function server() {
  const router = new Router("service", "server");
  const device = new SparseDevice(8 * MiB);
  new DiskServer(router, "disk", device);
  const volume = createVolume([new SparseDevice(64 * MiB)]);
  put(volume.mount("DATA"), "file", seeded(1).bytes(100_000));
  put(volume.mount("LOCAL"), "secret", "not exported");
  volume.commit();
  const { clusterId, fsId } = volume.listPfs().find(({ name }) => name === "DATA");
  const span = { peerType: 3, clusterId, fsId, pfsType: 6, label: "DATA", bytes: 1, term: 0 };
  router.offer(span, servePfs("DATA", fsId, () => ({ volume, release() {} })));
  return { router, device, volume };
}

const labels = (router) =>
  router.routes().map(({ span }) => `${span.label} ${span.distance}`).sort();
const frame = (message, envelope) =>
  encodeFrame(message, { flags: 0, msgid: 0n, circuit: 0n, sequence: 0, ...envelope });

function io(command, offset, bytes, aux) {
  const message = new Message(command, aux);
  Object.assign(new BlockIo(message.page), { offset, bytes });
  return message;
}

function openDisk(router, fields = {}) {
  const message = new Message(Command.BLK_OPEN);
  Object.assign(new BlockOpen(message.page), { modes: 3, ...fields });
  return router.routes().find(({ span }) => span.label === "disk").exchange.ask(message, false);
}

/** What a request comes to, once the wires have carried it. */
async function outcome(promise, ...pairs) {
  const caught = promise.catch((error) => error);
  await settle(...pairs);
  return caught;
}

Deno.test("a frame's CRCs are CRC32C over the padded header and data, up to 1 MiB", () => {
  const reference = (bytes) => {
    let crc = ~0;
    for (const byte of bytes) {
      crc ^= byte;
      for (let bit = 0; bit < 8; bit++) crc = crc >>> 1 ^ (crc & 1 ? 0x82f63b78 : 0);
    }
    return ~crc >>> 0;
  };
  for (const length of [1, 64, 65537, MiB]) {
    const aux = seeded(length).bytes(length);
    const bytes = frame(new Message(Command.DBG_SHELL, aux));
    const view = new DataView(bytes.buffer);
    assert.equal(view.getUint32(0x24, true), reference(bytes.subarray(64)));
    assert.equal(view.getUint32(0x3c, true), reference(bytes.slice(0, 64).fill(0, 60)));
    const reader = new FrameReader();
    for (let at = 0; at < bytes.length; at += 1001) {
      assert.equal(reader.next(), undefined);
      reader.push(bytes.slice(at, at + 1001));
    }
    assert.deepEqual(reader.next().aux, aux);
  }
});

Deno.test("a malformed or oversized message ends the link as soon as its header is in", () => {
  const changed = (field, value) => {
    const bytes = frame(new Message(Command.LNK_PAD));
    new Header({ bytes, view: new DataView(bytes.buffer) })[field] = value;
    return bytes;
  };
  const badData = frame(new Message(Command.LNK_PAD, bytesOf("data")));
  badData[127] ^= 1;
  const answer = { flags: Flag.reply | Flag.create | Flag.revtrans, msgid: 9n };
  for (
    const [bytes, reason] of [
      [changed("magic", 0), /no DMSG magic/],
      [changed("magic", 0x3248), /big-endian/],
      [changed("cmd", 0), /header of 0 bytes/],
      [changed("cmd", 0xff), /header of 16320 bytes/],
      [changed("aux_bytes", MiB + 1), /1048577 bytes of data/],
      [changed("aux_bytes", 0xffff_ffff), /4294967295 bytes of data/],
      [changed("error", 1), /header that fails its CRC/],
      [badData, /data that fails its CRC/],
      [frame(new Message(Command.LNK_PAD), { sequence: 1 }), /out of sequence/],
      [frame(new Message(Command.LNK_ERROR), answer), /out of turn/],
    ]
  ) {
    const { link } = end(false);
    link.receive(bytes);
    assert.match(link.failure?.reason ?? "", reason);
  }
});

Deno.test("a stalled or silent peer is dropped, but not an idle client", async () => {
  const ticked = (link) => {
    for (let i = 0; i < 10; i++) link.tick();
    return link.failure?.reason;
  };
  assert.match(ticked(end(false).link), /gone silent/);
  assert.match(ticked(end(false, keysOf(0, 1)).link), /handshake timed out/);
  const pair = join(new Router("client", ""), server().router);
  await settle(pair);
  assert.equal(ticked(pair[1].link), undefined);
  pair[1].link.receive(new Uint8Array(10));
  assert.match(ticked(pair[1].link), /stalled halfway/);

  const peers = join(new Router("service", ""), server().router);
  for (let second = 0; second < 40; second++) {
    await settle(peers);
    for (const { link } of peers) link.tick();
  }
  assert.ok(peers.every(({ link }) => !link.failure));
});

Deno.test("a peer that asks and does not read is held back, and then dropped", async () => {
  const client = new Router("client", "");
  const pair = join(client, server().router);
  await settle(pair);
  const { exchange } = await outcome(openDisk(client), pair);
  for (let i = 0; i < 1000; i++) exchange.open(io(Command.BLK_READ, 0, MiB), true);
  const [near, far] = pair;
  for (const bytes of near.wire.sent) far.link.receive(bytes);
  assert.ok(far.wire.unsent < 8 * MiB && !far.wire.isReading);
  for (let i = 0; i < 30; i++) far.link.tick();
  assert.match(far.link.failure.reason, /stopped reading/);
});

Deno.test("a peer cannot keep any number of transactions open", () => {
  const { link } = end(false, undefined, server().router);
  let count = 0;
  while (!link.failure && count < 100_000) {
    const envelope = { flags: Flag.create, msgid: BigInt(count + 1), sequence: count++ };
    link.receive(frame(new Message(Command.LNK_PAD), envelope));
  }
  assert.match(link.failure.reason, /too many transactions/);
  assert.equal(count, 8193);
});

Deno.test("fuzzed messages end at most their own link, and never by a fault of ours", async () => {
  const { router, volume } = server();
  const bystander = new Router("client", "");
  const innocent = join(bystander, router);
  await settle(innocent);
  const commands = Object.values(Command);
  const calls = ["stat", "lookup", "readdir", "read", "extents", "readlink", "statfs", "create"];
  const reasons = new Set();
  let answered = 0;
  for (let seed = 0; seed < (SOAK ? 10_000 : 500); seed++) {
    const random = seeded(seed);
    const { link, wire } = end(false, undefined, router);
    serveShell(link, { router, status: () => [], span() {} });
    const conn = new Message(Command.LNK_CONN);
    conn.page.bytes.fill(0xff, 112, 120);
    link.receive(frame(conn, { flags: Flag.create, msgid: 1n }));
    const opened = [];
    for (let sequence = 1; sequence < 40 && !link.failure; sequence++) {
      const argument = () => random.pick([1, 1024, 0, -1, 1.5, 2 ** 53, "file", null, [], 70_000]);
      const aux = random.pick([
        () => random.bytes(random.int(200)),
        () => Uint8Array.from({ length: random.int(12) }, (_, i) => i % 2 ? 0 : random.int(3)),
        () => bytesOf(JSON.stringify([random.pick(calls), argument(), argument(), argument()])),
        () => bytesOf(random.pick(["tree", "span", "ping", "{}", "null", "7"])),
      ])();
      const message = new Message(
        random.chance(0.95) ? random.pick(commands) : 1 + random.int(32),
        aux,
      );
      const { bytes } = message.page;
      for (let i = random.int(6); i > 0; i--) {
        bytes[random.int(bytes.length)] = random.pick([1, 3, 255]);
      }
      // Most messages are well placed: within a span, or within what was opened there.
      const within = random.pick([
        { circuit: 0n, flags: 0 },
        { circuit: BigInt(2 + random.int(2)), flags: Flag.revcirc },
        { circuit: BigInt(2 + random.int(2)), flags: Flag.revcirc },
        { circuit: random.pick(opened) ?? 0n, flags: 0 },
        { circuit: random.pick(opened) ?? 0n, flags: 0 },
      ]);
      const envelope = random.chance(0.9) ? { ...within, msgid: BigInt(sequence + 1) } : {
        circuit: BigInt(random.int(5)),
        msgid: BigInt(random.int(9)),
        flags: random.int(256) << 24,
      };
      if (envelope.msgid === BigInt(sequence + 1)) {
        envelope.flags |= Flag.create | (random.chance(0.3) ? Flag.delete : 0);
        opened.push(envelope.msgid);
      }
      const encoded = frame(message, { ...envelope, sequence });
      if (random.chance(0.01)) encoded[random.int(encoded.length)] ^= 1 << random.int(8);
      link.receive(encoded);
    }
    assert.doesNotMatch(link.failure?.reason ?? "", /internal error/, `seed ${seed}`);
    assert.ok(!wire.sent.some((bytes) => new TextDecoder().decode(bytes).includes("secret")));
    answered += wire.sent.filter((bytes) => bytes.length > 1024).length;
    reasons.add(link.failure?.reason);
    await settle(innocent);
    link.close();
  }
  await settle(innocent);
  assert.ok(reasons.size > 5 && answered > 50, `${reasons.size} reasons, ${answered} answers`);
  assert.deepEqual(labels(bystander), ["DATA 0", "disk 0"]);
  assert.equal(router.links.length, 1);
  assert.equal(volume.txn.pins.size, 0);
});

Deno.test("with matching keys nothing crosses in the clear, and with a wrong one nothing", async () => {
  const { router } = server();
  const client = new Router("client", "");
  const good = join(client, router, [keysOf(0, 1), keysOf(1, 0)]);
  let seen = "";
  const { write } = good[1].wire;
  good[1].wire.write = (bytes) => (seen += new TextDecoder().decode(bytes), write(bytes));
  await settle(good);
  assert.deepEqual(labels(client), ["DATA 0", "disk 0"]);
  assert.ok(seen.length > 1000 && !/DATA|server/.test(seen));

  for (const keys of [keysOf(2, 1), keysOf(0, 2), undefined]) {
    const [stranger, ours] = join(new Router("client", ""), router, [keys, keysOf(1, 0)]);
    for (const bytes of stranger.wire.sent) ours.link.receive(bytes);
    assert.match(ours.link.failure.reason, keys ? /keys do not match/ : /does not encrypt/);
    assert.equal(ours.wire.unsent, 512, "only the greeting, which needs the right key to read");
  }
});

Deno.test("a recorded, reflected or changed stream is refused", async () => {
  const { router } = server();
  const pair = join(new Router("client", ""), router, [keysOf(0, 0), keysOf(0, 0)]);
  const recorded = pair[0].wire.sent.map((bytes) => bytes.slice());
  const { write } = pair[0].wire;
  pair[0].wire.write = (bytes) => (recorded.push(bytes.slice()), write(bytes));
  await settle(pair);
  assert.ok(pair[1].link.isReady);

  const replayed = end(false, keysOf(0, 0), router);
  for (const bytes of recorded) replayed.link.receive(bytes.slice());
  const reflected = end(false, keysOf(0, 0), router);
  for (let i = 0; i < 2; i++) reflected.link.receive(reflected.wire.sent[i].slice());
  for (const { link } of [replayed, reflected]) {
    assert.ok(!link.isReady);
    assert.match(link.failure.reason, /changed or replayed/);
  }
  pair[0].link.ping();
  pair[0].wire.sent[0][20] ^= 1;
  await settle(pair);
  assert.match(pair[1].link.failure.reason, /changed or replayed/);

  for (let seed = 0; seed < (SOAK ? 2000 : 10); seed++) {
    const { link } = end(false, keysOf(0, 0), router);
    link.receive(seeded(seed).bytes(600));
    assert.match(link.failure.reason, /keys do not match/);
  }
});

Deno.test("a service relays spans and requests, a leaf does not, and loops die out", async () => {
  const { router: origin, device } = server();
  const [a, b, c] = ["a", "b", "c"].map((name) => new Router("service", name));
  const [leaf, client, behindLeaf] = ["leaf", "client", "client"].map((role) =>
    new Router(role, "")
  );
  const first = join(a, origin);
  const mesh = [first, join(b, a), join(c, b), join(c, a), join(leaf, c), join(behindLeaf, leaf)];
  await settle(...mesh);
  mesh.push(join(client, b));
  await settle(...mesh);
  assert.deepEqual(labels(client), ["DATA 2", "disk 2"]);
  assert.deepEqual([labels(leaf).length, labels(behindLeaf)], [2, []]);

  const { exchange } = await outcome(openDisk(client), ...mesh);
  await outcome(exchange.ask(io(Command.BLK_WRITE, 5, 2, bytesOf("hi"))), ...mesh);
  const stored = new Uint8Array(2);
  device.read(5, stored);
  assert.deepEqual(stored, bytesOf("hi"));

  const pending = exchange.ask(io(Command.BLK_READ, 5, 2));
  first[0].link.close();
  assert.match((await outcome(pending, ...mesh)).message, /link was lost/);
  await sleep(0);
  await settle(...mesh);
  for (const router of [a, b, c, leaf, client]) assert.deepEqual(labels(router), []);
  for (const { link } of mesh.slice(1).flat()) {
    assert.deepEqual([link.failure, link.openedByUs], [undefined, 1], "only LNK_CONN is left");
  }
});

Deno.test("a disk has one writer, who may resume until another has written", async () => {
  const { router } = server();
  const clients = [0, 1, 2].map(() => new Router("client", ""));
  const pairs = clients.map((client) => join(client, router));
  await settle(...pairs);
  const open = (i, fields) => outcome(openDisk(clients[i], fields), ...pairs);
  const write = ({ exchange }, offset = 0) =>
    outcome(exchange.ask(io(Command.BLK_WRITE, offset, 1, Uint8Array.of(1))), ...pairs);

  const first = await open(0, { keyid: 7 });
  assert.equal((await open(1, { keyid: 8 })).code, "EBUSY");
  assert.equal((await write(await open(1, { modes: 1 }))).code, "EBADF");
  const resumed = await open(2, { keyid: 7, resume: 1 });
  assert.equal((await write(first)).code, "EBADF", "what the old link delivers late");
  assert.ok((await write(resumed)).answer);
  assert.equal((await write(resumed, 8 * MiB)).code, "EINVAL");
  pairs[2][0].link.close();
  await settle(...pairs);
  assert.ok((await write(await open(1, { keyid: 8 }))).answer);
  assert.match((await open(0, { keyid: 7, resume: 1 })).message, /another writer/);
});

Deno.test("a flush reaches the disk, and one that has failed never passes later", async () => {
  const [router, client] = [new Router("service", ""), new Router("client", "")];
  const device = new FaultDevice(new SparseDevice(MiB));
  new DiskServer(router, "disk", device);
  const pair = join(client, router);
  await settle(pair);
  const { exchange } = await outcome(openDisk(client), pair);
  const flush = () => outcome(exchange.ask(io(Command.BLK_FLUSH, 0, 0)), pair);
  assert.ok((await flush()).answer && device.flushes === 1);
  device.inject({ errorAt: 1 });
  for (let i = 0; i < 2; i++) assert.equal((await flush()).code, "EIO");
});
