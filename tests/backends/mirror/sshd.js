/** An OpenSSH server of a test's own, on loopback, whose one key has a forced command. */
import assert from "node:assert/strict";
import { quoteWord } from "../../../backends/mirror/words.ts";
import { COMMAND, script, until } from "./images.js";

export const SSHD = "/usr/sbin/sshd";
const ALLOWED = "mirror-read,mirror-read-stream,mirror-write";

/** Calls `body` with the environment and the options that reach the server. */
export async function withServer(top, directory, body) {
  for (const name of ["host", "user"]) {
    const args = ["-q", "-t", "ed25519", "-N", "", "-f", `${top}/${name}`];
    assert.ok(new Deno.Command("ssh-keygen", { args }).outputSync().success);
  }
  const keyOf = (name) => Deno.readTextFileSync(`${top}/${name}.pub`);
  const forced = script(
    `${top}/forced`,
    `exec ${COMMAND} hammer ssh-remote ${ALLOWED} ${quoteWord(directory)}`,
  );
  Deno.writeTextFileSync(`${top}/keys`, `restrict,command="${forced}" ${keyOf("user")}`);
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = probe.addr;
  probe.close();
  Deno.writeTextFileSync(`${top}/known`, `[127.0.0.1]:${port} ${keyOf("host")}`);
  const settings = [
    `ListenAddress=127.0.0.1:${port}`,
    `HostKey=${top}/host`,
    `AuthorizedKeysFile=${top}/keys`,
    "AuthenticationMethods=publickey",
    "StrictModes=no",
    "PidFile=none",
  ];
  // Debian's sshd wants this of root, and leaves making it to the service.
  if (Deno.uid() === 0) Deno.mkdirSync("/run/sshd", { recursive: true });
  const server = new Deno.Command(SSHD, {
    args: ["-D", "-f", "/dev/null", "-E", `${top}/log`, ...settings.map((one) => `-o${one}`)],
  }).spawn();
  try {
    await until("sshd listens", () => /listening/.test(Deno.readTextFileSync(`${top}/log`)));
    const rsh = script(
      `${top}/rsh`,
      `echo $$ > ${top}/ssh.pid; exec ssh -F none -i ${top}/user -oIdentitiesOnly=yes ` +
        `-oIdentityAgent=none -oBatchMode=yes -oUserKnownHostsFile=${top}/known "$@"`,
    );
    await body({ HAMMER_RSH: rsh }, ["hammer", "-y", "-p", `${port}`]);
  } finally {
    server.kill();
    await server.status;
  }
}
