/** Which library functions a mount's server runs, and when it is asked to. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { list } from "../../../api/files.ts";
import { findOperation } from "../../../backends/fuse/operations.ts";
import { mountTest } from "./support.js";

const BACKENDS = new URL("../../../backends/", import.meta.url);
const NAME = /"((?:files|build|hammer2?|inspect|repair|mirror)\.[a-zA-Z]+)"/g;

Deno.test("the server finds every function that is called by name", async () => {
  const names = fs.readdirSync(BACKENDS, { recursive: true })
    .filter((path) => path.endsWith(".ts"))
    .flatMap((path) => [...fs.readFileSync(new URL(path, BACKENDS), "utf8").matchAll(NAME)])
    .map(([, name]) => name);
  assert.ok(names.includes("files.list") && names.includes("hammer.reblock"));
  for (const name of names) assert.equal(typeof await findOperation(name), "function");
  await assert.rejects(findOperation("files.nothing"), /too old/);
});

/** A server commits before it runs a function, so only it lists a file that was just made. */
async function namesIn(location) {
  return (await list(location, { onWarning: assert.fail })).map(({ name }) => name);
}

mountTest("a mounted image that is stored in another mount is read by its server", async (site) => {
  const [image, inner] = [`${site.mnt}/inner.img`, `${site.top}/inner`];
  site.format("hammer2");
  await site.mount();
  await site.sh("mkdir inner; hammerfs build new.img --size 64m; cp new.img mnt/inner.img");
  await site.mount("rw", image, inner);
  await site.sh("touch inner/fresh");
  assert.deepEqual(await namesIn(image), ["fresh"]);
  await site.sh("hammerfs umount inner");
});

mountTest("an image whose only mount is a slave is read by its server", async (site) => {
  site.format("hammer");
  await site.sh(`hammerfs hammer pfs-master disk.img/copy label=copy
    hammerfs hammer pfs-downgrade disk.img/copy`);
  await site.mount("rw", `${site.image}@copy`);
  assert.match(await site.sh("findmnt -no OPTIONS mnt"), /^ro,/);
  let stack;
  await list(site.image, { onEntries: () => stack = new Error().stack });
  assert.match(stack, /callInServer/);
});
