/** Commands that run in a mount's server: their output, and those that name its image. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { Channel } from "../../../backends/fuse/channel.ts";
import { Outbox } from "../../../backends/fuse/outbox.ts";
import { UnixSocket } from "../../../backends/host/unix_socket.ts";
import { MiB } from "../../../core/base/size.ts";
import { mountTest, onBothFormats } from "./support.js";

onBothFormats("readers of a busy mounted image see a whole state", async (site, type) => {
  site.format(type);
  await site.mount();
  const dump = type === "hammer" ? "hammer -f disk.img checkmap" : "hammer2 freemap disk.img";
  const { code, stdout, stderr } = await site.attempt(`
    mkdir mnt/d; (cd mnt/d; touch $(seq 1500))
    while [ ! -e stop ]; do echo $((n += 1)) > mnt/d/$((n % 1500)); mkdir mnt/n$n; sync mnt; done &
    trap 'touch stop; wait' EXIT
    hammerfs check disk.img; hammerfs ${dump} > /dev/null; hammerfs repair -n disk.img
    touch stop; wait; echo uncommitted > mnt/f; hammerfs cat disk.img/f`);
  assert.deepEqual([code, stderr], [0, ""], stdout);
  assert.match(stdout, /^disk\.img: clean .*\n.*nothing to repair\nuncommitted\n$/);
});

mountTest("a command on a mount and an image says each thing once", async (site) => {
  site.format("hammer2");
  site.format("hammer2", 64 * MiB, `${site.top}/other.img`);
  await site.mount();
  const table = await site.sh("hammerfs hammer2 stat mnt other.img mnt");
  assert.equal(table.match(/^PATH/gm).length, 1);
  const { code, stderr } = await site.attempt("hammerfs hammer2 setcomp lz4 missing mnt");
  assert.deepEqual([code, stderr.match(/missing/g).length], [3, 1]);
});

mountTest("a tar waits for its reader, while the mount answers", async (site) => {
  site.format("hammer");
  await site.mount();
  const piece = randomBytes(MiB);
  for (let i = 0; i < 48; i++) fs.writeFileSync(`${site.mnt}/f${i}`, piece);
  const fileRead = async () => (await site.describe()).counters.fileRead;
  const done = site.sh(`mkfifo go; hammerfs extract mnt --tar - | { read < go; tar -t | wc -l; }`);
  let [before, now] = [0, 0];
  while (now === 0 || now !== before) {
    await new Promise((resolve) => setTimeout(resolve, 200));
    [before, now] = [now, await fileRead()];
  }
  fs.mkdirSync(`${site.mnt}/meanwhile`);
  fs.writeFileSync(`${site.top}/go`, "\n");
  assert.equal(await done, "49\n");
  assert.ok(now < 8 * MiB, `${now} bytes were read ahead`);
}, ["tar"]);

mountTest("output that cannot wait is kept out of memory, and arrives in order", async () => {
  const name = `hammerfs-test/${crypto.randomUUID()}`;
  const listener = UnixSocket.listen(name);
  const [user, server] = [UnixSocket.connect(name), await listener.accept()]
    .map((socket) => new Channel(socket));
  const outbox = new Outbox(server);
  const sent = Array.from({ length: 60 }, (_, i) => [i % 7 ? 1 : 2, randomBytes(1 + i * 17_000)]);
  for (const [fd, bytes] of sent) outbox.send({ write: fd }, bytes);
  assert.ok(server.backlog() < 6 * MiB);
  for (const [fd, bytes] of sent) {
    const message = await user.receive();
    assert.ok(message.body.write === fd && Buffer.from(message.bytes).equals(bytes));
  }
  await outbox.drained();
  for (const one of [outbox, user, server, listener]) one.close();
});
