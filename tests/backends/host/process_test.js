import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { FileDevice } from "../../../backends/devices/file.ts";
import { withTemp } from "../../support/temp.js";
import { linux, list, run, sh } from "../support.js";

const hasNode = linux && run("sh", ["-c", "command -v node flock"]).code === 0;

Deno.test(
  "under Node, names, times and locks are kept",
  { ignore: !hasNode },
  () =>
    withTemp((directory) => {
      const entry = fileURLToPath(new URL("under_node.js", import.meta.url));
      sh(
        directory,
        `"${Deno.execPath()}" bundle --quiet --output main.mjs "${entry}"
      mkdir in; echo raw > in/$'\\xff'; ln -s $'\\xfe' in/link; touch -d @-1.000003 in/early
      touch -h -d @1234567890.123457 in/$'\\xff' in/link in`,
      );
      const locked = FileDevice.create(`${directory}/locked`, 1);
      assert.equal(sh(directory, "node main.mjs"), "EBUSY ok EBUSY\n");
      locked.close();
      const listing = (top) =>
        sh(directory, `find ${top} -printf '%P %.17T@ %l\\n' | sort | cat -v`);
      assert.equal(listing("out"), listing("in"));
      assert.deepEqual(list(directory), ["image", "in", "locked", "main.mjs", "out", "sparse"]);
      // With no flock(1) to be found, a lock file stands in.
      const alone =
        'rm -r image sparse; echo 4194305 > .hammerfs-$(stat -c %i locked).lock; PATH= "$(command -v node)" main.mjs';
      assert.equal(sh(directory, alone), "EBUSY ok ok\n");
      assert.deepEqual(list(directory), ["image", "in", "locked", "main.mjs", "out", "sparse"]);
    }),
);

for (const kind of ["libc", "portable"]) {
  Deno.test(
    `pipes are read to the end and written until closed (${kind})`,
    { ignore: !linux },
    () =>
      withTemp((directory) => {
        Deno.writeTextFileSync(
          `${directory}/main.js`,
          `import { host } from "${new URL("../../../backends/host/host.ts", import.meta.url)}";
        const input = host.readFile("-");
        try {
          for (;;) host.writeAll(1, input);
        } catch ({ code }) {
          host.writeAll(2, new TextEncoder().encode(input.length + " " + code));
        }`,
        );
        // dd makes both pipes non-blocking, as some parents leave them.
        const main = `{ dd iflag=nonblock oflag=nonblock count=0 status=none
        HAMMERFS_HOST=${kind} "${Deno.execPath()}" run -A --no-config main.js 2> log; }`;
        const output = sh(directory, `seq 99999 | ${main} | head -n 199998 | tail -n 1; cat log`);
        assert.equal(output, "99999\n588888 EPIPE");
      }),
  );
}
