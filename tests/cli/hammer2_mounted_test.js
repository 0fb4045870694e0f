import assert from "node:assert/strict";
import { newImage } from "../backends/cluster/support.js";
import { mountTest } from "../backends/fuse/support.js";

mountTest("hammer2 stat prints its heading once for a path in a mount", async (site) => {
  newImage(`${site.top}/stat.img`);
  Deno.mkdirSync(`${site.top}/stat`);
  await site.mount("rw", `${site.top}/stat.img`, `${site.top}/stat`);
  const output = await site.sh(": > stat/file && hammerfs hammer2 stat stat/file");
  assert.deepEqual(output.match(/^\S+/gm), ["PATH", "stat/file"]);
});
