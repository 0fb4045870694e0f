import assert from "node:assert/strict";

/** Runs a shell script that must succeed, and returns what it prints. */
export function sh(directory, script) {
  const { success, stdout, stderr } = new Deno.Command("sh", {
    args: ["-ec", script],
    cwd: directory,
    env: { PATH: `${Deno.env.get("PATH")}:/usr/sbin:/sbin` },
    stdin: "null",
  }).outputSync();
  const decoder = new TextDecoder();
  assert.ok(success, `${script}\n${decoder.decode(stdout)}${decoder.decode(stderr)}`);
  return decoder.decode(stdout);
}

export function works(script) {
  try {
    sh("/", script);
    return true;
  } catch {
    return false;
  }
}

export function has(...tools) {
  return works(tools.map((tool) => `command -v ${tool}`).join("\n"));
}

export const canLoop = Deno.uid() === 0 && has("losetup") && works("test -w /dev/loop-control");

/** Runs `body` with a loop device of its own over `file`. */
export async function withLoop(file, options, body) {
  const device = sh("/", `losetup --find --show ${options} '${file}'`).trim();
  try {
    return await body(device);
  } finally {
    sh("/", `losetup -d ${device}`);
  }
}
