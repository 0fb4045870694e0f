/** Node itself is the reference, since Deno's node:fs differs from it in places. */
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { createMemoryFs, FileDevice, open } from "../../mod.ts";
import { FORMATS } from "../support/formats.js";
import { withTemp } from "../support/temp.js";
import { run, runs } from "../core/node_fs/programs.js";
import { runScenarios } from "../core/node_fs/scenarios.js";

const ignore = Deno.build.os !== "linux" || !runs("node");

Deno.test(
  "the library under Node, beside node:fs",
  { ignore },
  (t) =>
    withTemp(async (directory) => {
      const bundle = `${directory}/under_node.mjs`;
      const entry = fileURLToPath(new URL("../core/node_fs/under_node.js", import.meta.url));
      run(Deno.execPath(), ["bundle", "--quiet", "--output", bundle, entry]);
      Deno.chmodSync(directory, 0o755);
      const compare = (job, top = directory) =>
        JSON.parse(run("node", [bundle, top, JSON.stringify(job)]));
      const assertReached = (tally, codes) => {
        assert.deepEqual(codes.split(" ").filter((code) => !(tally[code] >= 5)), []);
        assert.ok(tally.ok > 1500, `only ${tally.ok} operations succeeded`);
      };

      for (const { type } of FORMATS) {
        await t.step(`${type}: random operations`, () => {
          assertReached(
            compare({ type, seeds: [1, 2, 3, 4], steps: 1500 }),
            "ENOENT EEXIST ENOTDIR EISDIR ENOTEMPTY EINVAL EBADF ELOOP ENAMETOOLONG EBUSY EPERM",
          );
        });
        await t.step({
          name: `${type}: random operations by three users`,
          ignore: Deno.uid() !== 0,
          fn: () => {
            const job = { type, seeds: [5, 6, 7, 8], steps: 1500, severalUsers: true };
            assertReached(compare(job), "EACCES EPERM");
          },
        });
        await t.step(`${type}: arguments, cp, callbacks, handles and streams`, async () => {
          const top = `${directory}/${type}`;
          const { expected, actual } = compare({ type }, top);
          const underDeno = await runScenarios(createMemoryFs({ type }), top);
          assert.ok(expected.length > 100);
          expected.forEach(({ source, outcome }, i) => {
            assert.deepEqual(
              { source, node: actual[i].outcome, deno: underDeno[i].outcome },
              { source, node: outcome, deno: outcome },
            );
          });
          using saved = open(FileDevice.open(`${top}/saved.img`, { readOnly: true }));
          assert.equal(saved.readFileSync(`${top}/streams/g`, "utf8"), "by handle");
        });
      }
    }),
);
