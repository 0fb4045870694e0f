/** Runs the four programs of docs/programming.md, and checks what each has done. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { inCheckout } from "../../scripts/support.ts";
import { SSHD, withServer } from "../backends/mirror/sshd.js";
import { inline, succeeds } from "../support/inline_cli.js";
import { attempt, lacks, run } from "./support.js";

const MAX_LINES = 20;

function canMount() {
  const isOpen = attempt(["test", "-r", "/dev/fuse", "-a", "-w", "/dev/fuse"]).code === 0;
  return isOpen && (Deno.uid() === 0 || !lacks("fusermount3"));
}

/** `runtime` is the words that run a script in `home`, where it can import "hammerfs/…". */
export async function testPrograms(t, home, runtime) {
  const page = Deno.readTextFileSync(inCheckout("docs/programming.md"));
  const programs = [...page.matchAll(/^```js (\S+)\n([^]*?)^```$/gm)];
  assert.equal(programs.length, 4);
  for (const [, name, code] of programs) {
    assert.ok(code.split("\n").length <= MAX_LINES, name);
    Deno.writeTextFileSync(`${home}/${name}`, code);
  }
  const top = Deno.makeTempDirSync({ dir: home });
  const start = (words, env) => run([...runtime, ...words], { cwd: home, env });
  const [one, two, near, far] = ["one", "two", "near", "far"].map((name) => `${top}/${name}.img`);
  for (const name of ["tree", "tree/etc", "mnt"]) Deno.mkdirSync(`${top}/${name}`);
  Deno.writeTextFileSync(`${top}/tree/etc/motd`, "hello\n");
  await succeeds("build", one, "--from", `${top}/tree`);
  for (const image of [two, near, far]) {
    assert.equal((await inline(["build", image, "--type", "hammer"])).code, 0);
  }

  await t.step({
    name: "mount.js",
    ignore: !canMount(),
    async fn() {
      try {
        start(["mount.js", one, `${top}/mnt`]);
      } finally {
        // This fails unless the program left its mount behind.
        assert.notEqual(attempt(["fusermount3", "-uz", `${top}/mnt`]).code, 0);
      }
      assert.equal(await succeeds("cat", `${one}/passwd`), Deno.readTextFileSync("/etc/passwd"));
    },
  });

  await t.step("copy.js", async () => {
    start(["copy.js", `${one}/etc`, `${two}/copied`]);
    assert.equal(await succeeds("cat", `${two}/copied/motd`), "hello\n");
  });

  await t.step("compare.js", async () => {
    await succeeds("hammer2", "snapshot", one, "monday");
    await succeeds("mv", `${one}/etc/motd`, `${one}/etc/news`);
    await succeeds("hammer2", "snapshot", one, "tuesday");
    const lines = start(["compare.js", `${one}@monday`, `${one}@tuesday`]).split("\n");
    assert.deepEqual(lines.filter((line) => line.includes("etc/")), [
      "removed etc/motd",
      "added etc/news",
    ]);
  });

  await t.step({
    name: "mirror.js",
    ignore: !existsSync(SSHD),
    fn: () =>
      withServer(top, top, async (env, options) => {
        await succeeds("hammer", "pfs-master", `${near}/home`);
        await succeeds("cp", `${top}/tree/etc/motd`, `${near}/home/`);
        const words = ["mirror.js", `${near}/home`, `127.0.0.1:${far}/home`, options.at(-1)];
        assert.match(start(words, env), /^sent [1-9]\d* bytes\n$/);
        assert.equal(await succeeds("cat", `${far}/home/motd`), "hello\n");
      }),
  });
}
