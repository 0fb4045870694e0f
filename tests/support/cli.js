import { fileURLToPath } from "node:url";

const root = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const bundle = Deno.env.get("HAMMERFS_BUNDLE");

/** The words that start the command line: the sources, or the bundle that HAMMERFS_BUNDLE names. */
export const launcher = [
  Deno.execPath(),
  ...["run", "-A", "--no-config", "--no-lock", bundle ?? root("cli/main.ts")],
];

/**
 * Runs hammerfs to its end and returns at once with the result. `stdin` is text or bytes, and
 * `bytes` is stdout undecoded.
 */
export function hammerfs(args, { cwd, env, stdin, uid } = {}) {
  const input = stdin === undefined ? undefined : Deno.makeTempFileSync();
  try {
    if (input) {
      Deno.writeFileSync(
        input,
        typeof stdin === "string" ? new TextEncoder().encode(stdin) : stdin,
      );
      Deno.chmodSync(input, 0o644);
    }
    // A synchronous child cannot be fed, so a shell makes the pipe.
    const [program, ...rest] = input
      ? ["sh", "-c", 'cat "$0" | "$@"', input, ...launcher]
      : launcher;
    const { code, stdout, stderr } = new Deno.Command(program, {
      args: [...rest, ...args],
      cwd,
      env: { NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1", ...env },
      stdin: "null",
      uid,
      gid: uid,
    }).outputSync();
    const decoder = new TextDecoder();
    return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr), bytes: stdout };
  } finally {
    if (input) Deno.removeSync(input);
  }
}
