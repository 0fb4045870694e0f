import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { useSystem } from "../../backends/host/host.ts";
import { linuxSystem } from "../../backends/host/linux.ts";
import { portableSystem } from "../../backends/host/portable.ts";
import { withTemp } from "../support/temp.js";

export const linux = Deno.build.os === "linux";
export const root = linux && Deno.uid() === 0;

/** Registers a test once for each host. `body` gets a new directory and whether libc is in use. */
export function testHosts(name, body, { only, ignore = false } = {}) {
  for (const [kind, make] of Object.entries({ libc: linuxSystem, portable: portableSystem })) {
    if (only && only !== kind) continue;
    Deno.test(`${name} (${kind})`, { ignore: ignore || (kind === "libc" && !linux) }, async () => {
      useSystem(make());
      try {
        await withTemp((directory) => body(directory, kind === "libc"));
      } finally {
        useSystem(undefined);
      }
    });
  }
}

export function run(program, args, options) {
  const { code, stdout, stderr } = new Deno.Command(program, { args, ...options }).outputSync();
  const decoder = new TextDecoder();
  return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

/** Runs a shell script that must succeed, and returns its output. */
export function sh(cwd, script) {
  const { code, stdout, stderr } = run("bash", ["-ec", script], { cwd });
  assert.equal(code, 0, stderr);
  return stdout;
}

export function readBytes(device, offset = 0, length = device.size - offset) {
  const bytes = new Uint8Array(length).fill(0xee);
  device.read(offset, bytes);
  return bytes;
}

/** Fails with the place of the first difference, and not with megabytes of it. */
export function assertBytes(actual, expected, context = "") {
  assert.equal(actual.length, expected.length, context);
  if (Buffer.compare(actual, expected) === 0) return;
  assert.fail(`${context}: byte ${actual.findIndex((byte, i) => byte !== expected[i])} differs`);
}

export const list = (directory) => [...Deno.readDirSync(directory)].map(({ name }) => name).sort();

/** Starts a script that can `await load("backends/devices/file.ts")`, and waits for its first output. */
export async function startScript(directory, script, env) {
  const base = JSON.stringify(new URL("../../", import.meta.url).href);
  const child = new Deno.Command(Deno.execPath(), {
    args: ["eval", "--no-config", `const load = (path) => import(${base} + path);\n${script}`],
    cwd: directory,
    env,
    stdout: "piped",
  }).spawn();
  const reader = child.stdout.getReader();
  assert.ok((await reader.read()).value, "the script ended early");
  await reader.cancel();
  return child;
}

/** A tree, as GNU find sees it. */
export function listing(top) {
  return sh(
    top,
    `find . -printf '%P %y %m %n %U:%G %T@ %l\\n' | LC_ALL=C sort | cat -v
    find . -type f -size -9M -exec cksum {} + | LC_ALL=C sort | cat -v`,
  );
}
