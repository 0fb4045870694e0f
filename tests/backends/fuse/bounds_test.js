/** A mount of a directory, of one PFS or of the past shows nothing else. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { fails, succeeds } from "../../support/inline_cli.js";
import { mountTest, onBothFormats, unmount } from "./support.js";

/** Returns a TID at which `/pub/moved` was still `/priv/moved`, and held a secret. */
async function prepare({ image, top }) {
  fs.writeFileSync(`${top}/old`, "old");
  fs.writeFileSync(`${top}/new`, "new");
  await succeeds("mkdir", "-p", `${image}/pub/d`, `${image}/priv/moved`);
  await succeeds("hammer", "pfs-master", `${image}/priv/home`);
  for (const path of ["top", "pub/d/f", "priv/moved/secret", "priv/home/f"]) {
    await succeeds("cp", `${top}/old`, `${image}/${path}`);
  }
  const tid = (await succeeds("hammer", "synctid", image)).trim();
  await succeeds("rm", `${image}/priv/moved/secret`);
  await succeeds("mv", `${image}/priv/moved`, `${image}/pub/moved`);
  await succeeds("cp", `${top}/new`, `${image}/pub/d/f`);
  await succeeds("ln", "-s", "@@-1:00000/top", `${image}/pub/link`);
  await succeeds("ln", "-s", "@@PFS00001", `${image}/pub/pfs`);
  return tid;
}

/** Programs and commands must agree. */
async function assertShows(top, shown, hidden) {
  for (const [path, text] of Object.entries(shown)) {
    assert.equal(fs.readFileSync(`${top}/${path}`, "utf8"), text, path);
    assert.equal(await succeeds("cat", `${top}/${path}`), text, path);
  }
  for (const path of hidden) {
    assert.throws(() => fs.readFileSync(`${top}/${path}`), { code: "ENOENT" }, path);
    await fails(["cat", `${top}/${path}`], /no such file/);
  }
}

mountTest("hammer: no @@ name leaves a mounted directory", async (site) => {
  site.format("hammer");
  const tid = await prepare(site);
  await site.mount("rw", `${site.image}/pub`);
  const own = [`d/f@@${tid}`, `d@@${tid}/f`, `@@${tid}/d/f`, `d/@@${tid}/f`];
  await assertShows(site.mnt, Object.fromEntries(own.map((path) => [path, "old"])), [
    ...["@@-1:00000/top", "d/@@-1:+0000/top", "@@-1:65536/top", `@@${tid}:00000/top`],
    ...["@@-1:00001/f", "@@-1: 0001/f", "@@PFS00001/f", `@@${tid}/@@-1:00001/f`, "link", "pfs/f"],
    ...[`moved/@@${tid}/secret`, `moved/secret@@${tid}`, `moved/.@@${tid}/secret`],
    `..@@${tid}/top`,
  ]);
  await fails(["mkdir", `${site.mnt}/@@-1:00000/made`], /no such file/);
  await fails(["ls", `${site.mnt}/pfs/`], /no such file/);
});

mountTest("hammer: a mount of one PFS or of the past shows no other", async (site) => {
  const { image, mnt } = site;
  site.format("hammer");
  const tid = await prepare(site);
  await site.mount("rw", `${image}/priv/home`);
  await assertShows(mnt, { f: "old", "@@-1:00001/f": "old" }, ["@@-1:00000/top"]);
  await site.sh(`mkdir past zero
    hammerfs mount -o asof=${tid} disk.img past; hammerfs mount disk.img@PFS00000 zero`);
  const later = ["@@-1/pub/d/f", "pub/d/f@@-1", "pub/d/f@@0x00000002ffffffff", "priv/home/f"];
  await assertShows(`${site.top}/past`, { "pub/d/f": "old" }, later);
  await assertShows(`${site.top}/zero`, { "pub/link": "old" }, ["priv/home/f"]);
  await unmount(image);
});

onBothFormats("a mounted directory is not redirected by a symlink", async (site, type) => {
  const { image, mnt, top } = site;
  site.format(type);
  await site.mount();
  await site.sh(`mkdir sub mnt/pub mnt/priv; echo in > mnt/pub/f; echo out > mnt/priv/f
    ln -s ../priv mnt/pub/up; ln -s /priv mnt/pub/absolute`);
  await succeeds("mount", `${image}/pub`, `${top}/sub`);
  for (
    const command of [
      "ls sub/up/",
      "cat sub/absolute/f",
      "mkdir sub/up/d",
      "rm -r sub/up/",
      "mkdir -p sub/up",
      "ln sub/f sub/absolute",
    ]
  ) {
    assert.notEqual((await site.attempt(`hammerfs ${command}`)).code, 0, command);
  }
  assert.deepEqual(fs.readdirSync(`${mnt}/priv`), ["f"]);
  await unmount(`${top}/sub`);

  await succeeds("mount", "-r", `${image}/pub`, `${top}/sub`);
  await site.sh("mv mnt/pub mnt/renamed; ln -s priv mnt/pub; hammerfs mkdir mnt/announced");
  assert.equal(fs.readFileSync(`${top}/sub/f`, "utf8"), "in\n");
  assert.doesNotMatch((await site.attempt("hammerfs cat sub/f")).stdout, /out/);
  await unmount(image);
});
