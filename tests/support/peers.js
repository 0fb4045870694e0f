/** DragonFly's own tools, from the folder that HAMMERFS_PEERS names. */
const folder = Deno.env.get("HAMMERFS_PEERS");

/** Whether the tools are at hand. Tests that need them are skipped otherwise. */
export const peers = Boolean(folder);

/** Runs one of the tools. Its time and output are capped, because some loop for ever on damage. */
export function peer(name, args, { cwd, env, seconds = 120, maxBytes = 64 << 20 } = {}) {
  const script = `{ timeout -s KILL ${seconds} "$@" 2>&3 3>&- | head -c ${maxBytes} >&4; ` +
    `exit "\${PIPESTATUS[0]}"; } 3>&1 | head -c ${maxBytes} >&2; exit "\${PIPESTATUS[0]}"`;
  const { code, stdout, stderr } = new Deno.Command("bash", {
    args: ["-c", `exec 4>&1; ${script}`, "peer", `${folder}/${name}`, ...args],
    cwd,
    env,
    stdin: "null",
  }).outputSync();
  const decoder = new TextDecoder();
  return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

/**
 * Declares a test twice: alone, and with the tools as judges, which is skipped without them.
 * `declare` gets the test's name, whether to call the tools, and the options for `Deno.test`.
 */
export function aloneAndJudged(name, declare) {
  declare(name, false, {});
  declare(`${name}, as DragonFly's tools judge it`, true, { ignore: !peers });
}
