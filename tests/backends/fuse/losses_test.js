/** What a mount logs when it stores something that DragonFly will not read back. */
import assert from "node:assert/strict";
import { onBothFormats, unmount } from "./support.js";

onBothFormats("a mount warns once of early times, and of long targets", async (site, type) => {
  site.format(type);
  const server = await site.mount();
  await site.sh(`cd mnt; touch -d @0 fine; ln -s ${"x".repeat(1023)} longest`);
  await site.sh("cd mnt; touch -d @-1 early again");
  const { code } = await site.attempt(`ln -s ${"x".repeat(1024)} mnt/long`);
  assert.equal(code, type === "hammer" ? 1 : 0);
  await unmount(site.mnt);
  assert.deepEqual((await server.ended).stderr.match(/(?<=warning: .*mnt: ).*/g), [
    "times before 1970 show as a far future on DragonFly (early)",
    ...code ? [] : ["symlink targets over 1023 bytes cannot be followed on DragonFly (long)"],
  ]);
});
