import assert from "node:assert/strict";
import { buildImage } from "../../../mod.ts";
import { mountTest } from "../fuse/support.js";
import { item } from "../../core/tree/support.js";

const REFUSAL = /HAMMER would read the name '@@-1:\+0000' as a PFS or a time/;

mountTest("no tree leaves its target on a host directory that is HAMMER", async (site) => {
  const from = item("@@-1:+0000/etc/passwd", "file", { data: "planted" });
  await buildImage(`${site.top}/evil.img`, { from, sync: false });
  site.format("hammer");
  await site.mount();
  await site.sh("mkdir -p mnt/{etc,in}; echo real > mnt/etc/passwd; ln -s mnt/in link");
  for (
    const command of [
      "hammerfs extract evil.img link",
      "HAMMERFS_HOST=portable hammerfs extract evil.img mnt/in",
      "hammerfs cp -rT evil.img mnt/in",
      "hammerfs cp -r evil.img/@@-1:+0000 mnt/in",
    ]
  ) await site.refused(command, REFUSAL);
  await site.attempt("hammerfs rescue evil.img mnt/in");
  const found = await site.sh("cat mnt/etc/passwd mnt/in/@@-1:+0000.1/etc/passwd");
  assert.equal(found, "real\nplanted");
});
