import assert from "node:assert/strict";

/** The output of a program that must succeed. */
export function run(program, args, options = {}) {
  const { code, stdout, stderr } = new Deno.Command(program, { args, ...options }).outputSync();
  const decoder = new TextDecoder();
  assert.equal(code, 0, `${program} failed: ${decoder.decode(stderr).slice(0, 8000)}`);
  return decoder.decode(stdout);
}

/** Whether a program is installed. */
export function runs(program) {
  try {
    return new Deno.Command(program, { args: ["--version"] }).outputSync().success;
  } catch {
    return false;
  }
}
