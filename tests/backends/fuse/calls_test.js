/** Library calls that run in a mount's server, and what passes between the two processes. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { readFiles } from "../../../api/files.ts";
import { mount } from "../../../api/mount.ts";
import { Channel, listenFor } from "../../../backends/fuse/channel.ts";
import { Log } from "../../../backends/fuse/log.ts";
import { parseMountOptions, splitMountOptions } from "../../../backends/fuse/options.ts";
import { callInServer } from "../../../backends/fuse/remote_call.ts";
import { decode, encode } from "../../../backends/host/values.ts";
import { readMountTable } from "../../../backends/host/mount_table.ts";
import { MiB } from "../../../core/base/size.ts";
import { CorruptionError, DeviceError, FsError, InputError } from "../../../core/fs/errors.ts";
import { succeeds } from "../../support/inline_cli.js";
import { isMounted, mountTest, unmount, until } from "./support.js";

const moduleUrl = (path) => JSON.stringify(new URL(`../../../${path}`, import.meta.url).href);

function passed(value) {
  const { json, bytes } = encode(value);
  return decode({ json: JSON.parse(JSON.stringify(json)), bytes });
}

/** Mounts HAMMER with one file, which is larger than what a socket holds. */
async function withFile(site) {
  site.format("hammer");
  const server = await site.mount();
  const [path, bytes] = [`${site.mnt}/f`, randomBytes(12 * MiB)];
  fs.writeFileSync(path, bytes);
  return { server, path, bytes };
}

/** A plain unmount is refused while a call is running. */
async function assertNoCallIsLeft(site, server) {
  await until(async () => !/is running/.test((await site.attempt("hammerfs umount mnt")).stderr));
  if (server.isRunning && isMounted(site.mnt)) await unmount(site.mnt);
  assert.deepEqual(await server.ended, { code: 0, stderr: "" });
}

Deno.test("plain data and errors pass to a mount's server unchanged", () => {
  const data = [undefined, 2n ** 63n, NaN, "\udcff", { $: "bigint", a: [Uint8Array.of(1)] }, null];
  assert.deepEqual(passed(data), data);
  assert.throws(() => encode({ names: new Map() }), /names is not plain data/);
  for (
    const error of [
      new FsError("EXDEV").during("rename", "a", "b"),
      new DeviceError("lost", { cause: new FsError("ENOSPC") }),
      Object.assign(new CorruptionError("bad", 512), { kind: "crc" }),
      new InputError("no"),
    ]
  ) assert.deepEqual(passed(error), error);
  assert.match(passed(new RangeError("oops")).message, /has a fault: RangeError: oops/);
});

Deno.test("mount options mean the same when they are passed on one by one", () => {
  const lists = ['noauto,what,partition="1,2",suid,pfs=a"b', 'commit="7"'];
  assert.deepEqual(parseMountOptions(splitMountOptions(lists, true)), {
    partition: "1,2",
    pfs: 'a"b',
    kernel: { nosuid: false },
    shared: { commitSeconds: 7 },
  });
});

mountTest("a server can call only the callbacks that it was given", async () => {
  const mount = { id: "test", uid: Deno.uid(), mountPoint: "/nowhere" };
  const listener = listenFor(mount.id);
  for (const [id, json] of [["constructor", []], [0, []], [2, []], [3, []], [1, "text"]]) {
    const options = { onData: assert.fail, signal: new AbortController().signal };
    const call = callInServer(mount, "files.readFiles", [options]);
    const channel = new Channel(await listener.accept());
    await channel.receive();
    channel.send({ kind: "callback", id, json });
    await assert.rejects(call, /the server of \/nowhere broke the protocol/);
    channel.close();
  }
  listener.close();
});

mountTest("a call outlasts a slow caller, and ends with one that throws or dies", async (site) => {
  const { server, path, bytes } = await withFile(site);
  const pieces = [];
  await readFiles([path], {
    onData(piece) {
      // The server is waiting for us with its buffer refilled, and must still answer the kernel.
      fs.writeFileSync(`${site.mnt}/n${pieces.push(piece)}`, "");
    },
  });
  assert.ok(Buffer.concat(pieces).equals(bytes));
  const mine = new RangeError("mine");
  const onData = () => {
    throw mine;
  };
  await assert.rejects(readFiles([path], { onData }), (error) => error === mine);
  await assert.rejects(readFiles([`${path}x`], { onData }), { code: "ENOENT", path: `${path}x` });
  await site.sh(`mkfifo out; hammerfs cat mnt/f > out & exec 3< out; read -N 1 <&3; kill -9 $!`);
  await assertNoCallIsLeft(site, server);
});

mountTest("an aborted call fails with the signal's reason", async (site) => {
  const { server } = await withFile(site);
  const mount = readMountTable().findLast(({ mountPoint }) => mountPoint === site.mnt);
  const reason = new RangeError("enough");
  for (const isEarly of [true, false]) {
    const stopper = new AbortController();
    if (isEarly) stopper.abort(reason);
    const link = { write: () => stopper.abort(reason) };
    const args = [site.mnt, link, { signal: stopper.signal, twoWay: false, follow: true }];
    await assert.rejects(callInServer(mount, "mirror.sendForCaller", args), (e) => e === reason);
  }
  await assertNoCallIsLeft(site, server);
});

mountTest("a plain unmount is refused during a call, and a forced one ends it", async (site) => {
  const { server } = await withFile(site);
  const { stdout, stderr } = await site.attempt(`
    mkfifo out; hammerfs cat mnt/f > out & exec 3< out; read -N 1 <&3
    hammerfs umount mnt || hammerfs umount -f mnt
    cat <&3 > /dev/null; wait $! || echo failed`);
  assert.equal(stdout, "failed\n");
  assert.match(stderr, /^.*a command is running on .*mnt\n.*mnt has been unmounted\n$/);
  assert.equal((await server.ended).code, 0);
});

mountTest("a start that fails in the background gives its one error", async (site) => {
  site.format("hammer2");
  await assert.rejects(mount(site.image, site.mnt, { type: "hammer" }), InputError);
  const { code, stderr } = await site.attempt("hammerfs mount disk.img@none mnt");
  assert.equal(code, 1);
  assert.match(stderr, /^hammerfs: .*no PFS named.*\n$/);
  await succeeds("mkdir", `${site.image}/unlocked`);
});

mountTest("a program that has served in the foreground goes on as before", async (site) => {
  site.format("hammer2");
  fs.writeFileSync(
    `${site.top}/serve.js`,
    `import { mount } from ${moduleUrl("api/mount.ts")};
    import { checkImage } from ${moduleUrl("api/repair.ts")};
    await mount("disk.img", "mnt", { foreground: true });
    Deno.chdir(import.meta.dirname);
    console.log((await checkImage("disk.img", { workers: 0 })).clean);
    Deno.kill(Deno.pid, "SIGTERM");
    setTimeout(() => {}, 5000);`,
  );
  const done = site.attempt(`'${Deno.execPath()}' run -A --no-config serve.js || echo $?`);
  await until(() => isMounted(site.mnt));
  await fs.promises.statfs(site.mnt);
  await unmount(site.mnt);
  assert.equal((await done).stdout, "true\n143\n");
});

Deno.test("a warning goes to the call that caused it, and any other to the log", async () => {
  const [logged, heard] = [[], []];
  const log = new Log({ onWarning: (message) => logged.push(message) });
  const call = log.warningTo({ onWarning: (message) => heard.push(message) }, async () => {
    await Promise.resolve();
    log.warn("by the call");
  });
  log.warn("by a program");
  await call;
  assert.deepEqual([logged, heard], [["by a program"], ["by the call"]]);
});
