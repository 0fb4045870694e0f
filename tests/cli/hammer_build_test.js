/** The verbs that serve both formats, on HAMMER. */
import assert from "node:assert/strict";
import { hammerfs } from "../support/cli.js";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { withTemp } from "../support/temp.js";
import { AWKWARD_TREE, sh } from "../core/tree/support.js";

const ignore = Deno.build.os !== "linux";

async function build(...args) {
  const result = await inline(["build", "--no-sync", ...args]);
  assert.equal(result.code, 0, result.stderr);
  return result;
}

Deno.test(
  "a tree migrates to HAMMER and back, and extracts as it was",
  { ignore },
  () =>
    withTemp(async (dir) => {
      sh(dir, AWKWARD_TREE);
      const [first, second, third] = ["1", "2", "3"].map((name) => `${dir}/${name}.img`);
      await build(first, "--from", `${dir}/src`);
      const { stderr } = await build(second, "--from", first, "--type", "hammer");
      assert.match(stderr, /^hammerfs: warning: the UNDO FIFO has 24 MiB[^\n]*\n$/);
      await build(third, "--from", second, "--type", "hammer2");
      assert.equal(JSON.parse(await succeeds("info", "--json", second)).type, "hammer");
      for (const image of [second, third]) {
        assert.equal(await succeeds("diff", first, image), "");
        await succeeds("check", image);
      }
      await succeeds("extract", second, `${dir}/out`);
      const list = (top) =>
        sh(
          `${dir}/${top}`,
          `find . -printf '%p %y %m %n %T@ %l\\n' | sort; cksum numbers striped a`,
        );
      assert.equal(list("out"), list("src"));
    }),
);

Deno.test("equal input gives equal HAMMER images", { ignore }, () =>
  withTemp((cwd) => {
    sh(cwd, `${AWKWARD_TREE} tar -S --format=pax -cf ../t.tar .`);
    for (const [image, from] of [["1.img", "src"], ["2.img", "t.tar"]]) {
      const args = ["build", image, "--type", "hammer", "--no-sync", "--from", from];
      assert.equal(hammerfs(args, { cwd, env: { SOURCE_DATE_EPOCH: "1700000000" } }).code, 0);
    }
    sh(cwd, "cmp 1.img 2.img");
  }));

Deno.test(
  "the file verbs edit a HAMMER image, and read its past",
  { ignore },
  () =>
    withTemp(async (dir) => {
      const image = `${dir}/a.img`;
      sh(dir, "echo old > old; echo new > new");
      await build(image, "--type", "hammer");
      await succeeds("mkdir", "-p", `${image}/d/e`);
      await succeeds("cp", `${dir}/old`, `${image}/d/f`);
      const then = `@@${(await succeeds("hammer", "synctid", image)).trim()}`;
      await succeeds("cp", `${dir}/new`, `${image}/d/f`);
      await succeeds("mv", `${image}/d/f`, `${image}/g`);
      await succeeds("rm", "-r", `${image}/d`);
      await succeeds("ln", "-s", `d${then}`, `${image}/past`);
      assert.equal(await succeeds("ls", image), "g\npast\n");
      assert.equal(await succeeds("ls", `${image}/${then}/d`), "e\nf\n");
      assert.equal(await succeeds("cat", `${image}/g`, `${image}/past/f`), "new\nold\n");
      await succeeds("cp", `${image}/d${then}/f`, `${image}/restored`);
      await succeeds("extract", `${image}/${then}`, `${dir}/out`);
      assert.equal(await succeeds("cat", `${image}/restored`), sh(dir, "cat out/d/f"));
      await fails(["rm", `${image}/past/f`], /read-only/i);
      await succeeds("check", image);
    }),
);

Deno.test("what HAMMER lacks is refused in one line", { ignore }, () =>
  withTemp(async (dir) => {
    const line = ["build", `${dir}/a.img`, "--type", "hammer"];
    await fails([...line, "--compress", "lz4"], /no compression/);
    await fails([...line, "--size", "40m"], /needs 64 MiB/);
    await fails([...line, "--format-version", "8"], /no HAMMER version 8/);
    assert.deepEqual([...Deno.readDirSync(dir)], []);
  }));
