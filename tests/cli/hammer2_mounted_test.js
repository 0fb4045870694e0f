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

mountTest("hammer2 stat prints one heading for any mix of mounts and images", async (site) => {
  for (const name of ["a", "b", "c"]) newImage(`${site.top}/${name}.img`);
  for (const name of ["a", "b"]) {
    Deno.mkdirSync(`${site.top}/${name}`);
    await site.mount("rw", `${site.top}/${name}.img`, `${site.top}/${name}`);
  }
  const mixes = [["a", "c.img", "b", "a"], ["c.img", "b"], ["gone.img", "a/gone", "b", "c.img"]];
  for (const operands of mixes) {
    const { code, stdout } = await site.attempt(`hammerfs hammer2 stat ${operands.join(" ")}`);
    const found = operands.filter((text) => !text.includes("gone"));
    assert.deepEqual(stdout.match(/^\S+/gm), ["PATH", ...found]);
    assert.equal(code, found.length < operands.length ? 1 : 0);
  }
  const results = JSON.parse(await site.sh("hammerfs hammer2 --json stat a c.img b"));
  assert.deepEqual(results.map(({ location }) => location), ["a", "c.img", "b"]);
});
