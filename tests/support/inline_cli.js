/**
 * The command line without the cost of a process, for tests that run it hundreds of times. Paths
 * must be absolute. With HAMMERFS_BUNDLE it is the bundle that runs, in a process after all.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { host } from "../../backends/host/host.ts";
import { hammerfs } from "./cli.js";

export async function inline(args, { env = {} } = {}) {
  if (Deno.env.get("HAMMERFS_BUNDLE")) return hammerfs(args, { env });
  const real = { ...host };
  const written = { 1: [], 2: [] };
  let code;
  Object.assign(host, {
    args: () => args,
    env: (name) => env[name] ?? real.env(name),
    isTerminal: () => false,
    writeAll: (fd, bytes) => written[fd].push(bytes.slice()),
    exit: (status) => code = status,
  });
  try {
    await (await import("../../cli/run.ts")).main();
  } finally {
    Object.assign(host, real);
  }
  const bytes = Buffer.concat(written[1]);
  return { code, stdout: `${bytes}`, stderr: `${Buffer.concat(written[2])}`, bytes };
}

/** Runs a command that must succeed in silence on stderr, and returns its stdout. */
export async function succeeds(...args) {
  const { code, stdout, stderr } = await inline(args);
  assert.deepEqual({ args, code, stderr }, { args, code: 0, stderr: "" });
  return stdout;
}

/** Runs a command that must fail with one line that matches `reason`. */
export async function fails(args, reason, status = 1) {
  const result = await inline(args);
  assert.match(result.stderr, /^hammerfs: [^\n]+\n$/, `${args}: ${result.stderr}`);
  assert.match(result.stderr, reason);
  assert.equal(result.code, status, `${args}`);
  return result;
}
