/** Nodes on loopback: their keys, their processes, and links between them that can be cut. */
import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import net from "node:net";
import { FileDevice } from "../../../backends/devices/file.ts";
import { openDevice } from "../../../backends/devices/open_device.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { launcher } from "../../support/cli.js";

export const SOAK = Deno.env.get("HAMMERFS_SOAK") === "1";
export const MiB = 1 << 20;
export const bytesOf = (text) => new TextEncoder().encode(text);
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Sockets close a moment after their services do. */
export function test(name, fn, options = {}) {
  Deno.test({ name, fn, sanitizeOps: false, sanitizeResources: false, ...options });
}

const pairs = [];

export function keyPair(index) {
  return pairs[index] ??= generateKeyPairSync("rsa", { modulusLength: 2048 });
}

/** A configuration with key pair `own`. `peers` maps addresses to a pair's index, or to "none". */
export function configure(directory, own = 0, peers = { "127.0.0.1": 0 }) {
  Deno.mkdirSync(`${directory}/remote`, { recursive: true });
  const pem = keyPair(own).privateKey.export({ type: "pkcs1", format: "pem" });
  Deno.writeTextFileSync(`${directory}/rsa.prv`, pem, { mode: 0o600 });
  for (const [ip, key] of Object.entries(peers)) {
    const text = key === "none"
      ? ""
      : keyPair(key).publicKey.export({ type: "spki", format: "pem" });
    Deno.writeTextFileSync(`${directory}/remote/${ip}.${key === "none" ? "none" : "pub"}`, text);
  }
  return directory;
}

/** Waits for `probe` to give something. The limit only ends a test that would hang. */
export async function eventually(probe, what = `${probe}`) {
  for (const end = Date.now() + 120_000; Date.now() < end; await sleep(40)) {
    const found = await probe();
    if (found) return found;
  }
  assert.fail(`never happened: ${typeof what === "function" ? what() : what}`);
}

export function using(path, body, options = {}) {
  const volume = openVolume([openDevice(path, options)], options);
  try {
    const result = body(volume);
    volume.close();
    return result;
  } finally {
    volume.abandon();
  }
}

export const reading = (path, body) => using(path, body, { readOnly: true });

/** Makes an image with the master DATA or, given a cluster, a member of it. Returns the cluster. */
export function newImage(path, clusterId, type, size = 64 * MiB) {
  const volume = createVolume([FileDevice.create(path, size)], { label: [] });
  volume.createPfs("DATA", { clusterId, type });
  const id = clusterOf(volume);
  volume.close();
  return id;
}

export function clusterOf(volume, name = "DATA") {
  return volume.listPfs().find((pfs) => pfs.name === name).clusterId;
}

export function put(fs, name, content) {
  const ino = fs.lookup(fs.root, name)?.ino ?? fs.create(fs.root, name, { type: "file" });
  fs.truncate(ino, 0);
  fs.write(ino, 0, typeof content === "string" ? bytesOf(content) : content);
  return ino;
}

export function get(fs, name) {
  const entry = fs.lookup(fs.root, name);
  const bytes = entry && new Uint8Array(fs.stat(entry.ino).size);
  return entry && new TextDecoder().decode(bytes.subarray(0, fs.read(entry.ino, 0, bytes)));
}

/** Starts hammerfs, and gathers its output as it comes. */
export function spawn(args, { env = {}, stdin } = {}) {
  const child = new Deno.Command(launcher[0], {
    args: [...launcher.slice(1), ...args],
    env: { NO_COLOR: "1", ...env },
    stdin: stdin === undefined ? "null" : "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const run = { pid: child.pid, stdout: "", stderr: "", code: undefined };
  if (stdin !== undefined) ReadableStream.from([bytesOf(stdin)]).pipeTo(child.stdin);
  const gather = async (name) => {
    for await (const text of child[name].pipeThrough(new TextDecoderStream())) run[name] += text;
  };
  run.done = Promise.all([child.status, gather("stdout"), gather("stderr")])
    .then(([{ code }]) => Object.assign(run, { code }));
  run.stop = (signal = "SIGKILL") => {
    try {
      child.kill(signal);
    } catch {
      // It has ended already.
    }
    return run.done;
  };
  return run;
}

export async function spawnService(args, env) {
  const run = spawn(["hammer2", ...args], { env });
  await eventually(() => run.stdout.includes("\n") || run.code !== undefined);
  run.address = /^listening on (.*)/.exec(run.stdout)?.[1];
  assert.ok(run.address, run.stderr);
  return run;
}

/** A stand-in for the network in front of `target`. It cuts its links when `budget` bytes are spent. */
export async function startProxy(target) {
  const sockets = new Set();
  const proxy = { target, budget: Infinity, bytes: 0, cuts: 0, isDown: false, onCut() {} };
  proxy.cut = () => {
    if (sockets.size > 0) proxy.cuts++;
    for (const socket of sockets) socket.destroy();
    sockets.clear();
  };
  const server = net.createServer((near) => {
    if (proxy.isDown) return near.destroy();
    const far = net.connect({ host: "127.0.0.1", port: Number(proxy.target.split(":")[1]) });
    for (const [from, to] of [[near, far], [far, near]]) {
      sockets.add(from.setNoDelay(true));
      from.on("error", () => {}).on("close", () => (sockets.delete(from), to.destroy()));
      from.on("data", (bytes) => {
        proxy.bytes += bytes.length;
        if ((proxy.budget -= bytes.length) > 0) return to.write(bytes);
        proxy.budget = Infinity;
        proxy.cut();
        proxy.onCut();
      });
    }
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  proxy.address = `127.0.0.1:${server.address().port}`;
  proxy.close = () => (proxy.cut(), server.close());
  return proxy;
}

/** Runs `body` with a function that registers what is to be closed or stopped afterwards. */
export async function withNodes(body) {
  const held = [];
  try {
    return await body((node) => (held.push(node), node));
  } finally {
    for (const node of held.reverse()) await (node.stop ? node.stop() : node.close());
  }
}
