/** The version 1 disk that a DragonFly kernel wrote in 2009. */
import assert from "node:assert/strict";
import { assertShowAccepts } from "../support/hammer_judges.js";
import { succeeds } from "../support/inline_cli.js";
import { peer, peers } from "../support/peers.js";
import { withTemp } from "../support/temp.js";

const samples = Deno.env.get("HAMMERFS_SAMPLES");
const FIRST = "0x00000001007a1520";

async function assertContents(disk) {
  assert.equal(await succeeds("cat", `${disk}/test@@${FIRST}`), "Hello\n");
  assert.equal(await succeeds("cat", `${disk}/test@@0x00000001007a1580`), "Hello\nWorld\n");
  assert.equal(await succeeds("cat", `${disk}/@@0x0000000100dbbeb0/a/b/c/bar`), "foo\n");
  assert.match(
    await succeeds("undo", "-a", `${disk}/test`),
    /0001 .*\n\nHello\n\n.*0002 .*\n\nHello\nWorld\n/,
  );
  assert.match(await succeeds("undo", `${disk}/foo`), /\n\nHello\nWorld\n$/);
  assert.match(await succeeds("check", disk), /: clean \(/);
}

Deno.test("DragonFly's own disk checks, reads, and keeps its past when we write to it", {
  ignore: !samples,
}, () =>
  withTemp(async (dir) => {
    const disk = `${dir}/disk`;
    const script = 'bzip2 -dc "$0" | dd of="$1" bs=64k iflag=fullblock conv=sparse status=none';
    const args = ["-c", script, `${samples}/dragonfly-hammer-v1.raw.bz2`, disk];
    assert.ok(new Deno.Command("sh", { args }).outputSync().success);
    assert.equal(await succeeds("cat", `${disk}/test`, `${disk}/a/b/c/bar`), "Hello\nWorld\nfoo\n");
    await assertContents(disk);
    assert.equal((await succeeds("undo", "-i", `${disk}/foo`)).match(/file-deleted/g).length, 3);
    for (const dump of ["checkmap", "show-undo"]) await succeeds("hammer", "-f", disk, dump);
    if (peers) {
      const show = ["-f", disk, "show"];
      assert.equal(await succeeds("hammer", ...show), peer("hammer", show).stdout);
    }

    Deno.mkdirSync(`${dir}/tree`);
    for (let i = 0; i < 100; i++) Deno.writeTextFileSync(`${dir}/tree/${i}`, "x".repeat(i * 300));
    await succeeds("cp", "-r", `${dir}/tree`, `${disk}/tree`);
    await succeeds("cp", `${dir}/tree/99`, `${disk}/test`);
    await succeeds("rm", "-r", `${disk}/a`);
    assert.equal(await succeeds("cat", `${disk}/test`), "x".repeat(29_700));
    await assertContents(disk);
    if (peers) assertShowAccepts(disk);
  }));
