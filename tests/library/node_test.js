/** Node itself is the reference, since Deno's node:fs differs from it in places. */
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { withTemp } from "../support/temp.js";
import { run, runs } from "./programs.js";

const TYPES = ["hammer2"];
const ignore = Deno.build.os !== "linux" || !runs("node");

Deno.test(
  "the library under Node, beside node:fs",
  { ignore },
  (t) =>
    withTemp(async (directory) => {
      const bundle = `${directory}/under_node.mjs`;
      const entry = fileURLToPath(new URL("under_node.js", import.meta.url));
      run(Deno.execPath(), ["bundle", "--quiet", "--output", bundle, entry]);
      Deno.chmodSync(directory, 0o755);
      const compare = (job) => JSON.parse(run("node", [bundle, directory, JSON.stringify(job)]));
      const assertReached = (tally, codes) => {
        assert.deepEqual(codes.split(" ").filter((code) => !(tally[code] >= 5)), []);
        assert.ok(tally.ok > 1500, `only ${tally.ok} operations succeeded`);
      };

      for (const type of TYPES) {
        await t.step(`${type}: random operations`, () => {
          assertReached(
            compare({ type, seeds: [1, 2, 3, 4, 5], steps: 1500 }),
            "ENOENT EEXIST ENOTDIR EISDIR ENOTEMPTY EINVAL EBADF ELOOP ENAMETOOLONG EBUSY EPERM",
          );
        });
        await t.step({
          name: `${type}: random operations by three users`,
          ignore: Deno.uid() !== 0,
          fn: () => {
            const job = { type, seeds: [6, 7, 8, 9, 10], steps: 1500, severalUsers: true };
            assertReached(compare(job), "EACCES EPERM");
          },
        });
        await t.step(`${type}: arguments, cp, callbacks, handles and streams`, () => {
          assert.ok(compare({ type }).streams > 0);
        });
      }
    }),
);
