/** HAMMER's administration as a program calls it, on an image and on a mount. */
import assert from "node:assert/strict";
import fs from "node:fs";
import * as hammer from "../../../api/hammer.ts";
import { withCycleFile } from "../../../backends/admin/hammer/long_run.ts";
import { createVolume, FileDevice } from "../../../mod.ts";
import { succeeds } from "../../support/inline_cli.js";
import { withTemp } from "../../support/temp.js";
import { mountTest, unmount } from "../fuse/support.js";

const MiB = 2 ** 20;

function withImage(body) {
  return withTemp((top) => {
    createVolume([FileDevice.create(`${top}/disk.img`, 256 * MiB)], { type: "hammer" }).close();
    return body(`${top}/disk.img`, top);
  });
}

/** Goes through the life of a PFS in the file system at `root`. `top` is a host directory. */
async function administer(root, top) {
  const home = `${root}/home`;
  const write = (text) => {
    if (fs.statSync(root).isDirectory()) return fs.promises.writeFile(`${home}/file`, text);
    fs.writeFileSync(`${top}/source`, text);
    return succeeds("cp", `${top}/source`, `${home}/file`);
  };
  assert.equal((await hammer.createPfs(home, { label: "home" })).id, 1);
  await hammer.updatePfs(home, { label: "work" });
  assert.deepEqual((await hammer.pfsStatus([home])).map(({ label }) => label), ["work"]);

  await write("one");
  const plain = await hammer.takeSnapshot(home, { note: "first" });
  await write("two");
  const inner = await hammer.takeLinkedSnapshot(`${home}/then`);
  const outer = await hammer.takeDatedSnapshot(`${top}/100%%`, { of: home });
  await write("three");
  const paths = [plain.path, inner.path, fs.readlinkSync(`${top}/100%`)];
  assert.equal(await succeeds("cat", ...paths.map((path) => `${path}/file`)), "onetwotwo");
  await assert.rejects(hammer.removeSnapshots(home, [plain.tid, 1n]), /none was removed/);
  await hammer.removeSnapshots(home, [plain.tid]);
  await hammer.removeLinkedSnapshot(outer.path);
  assert.deepEqual((await hammer.listSnapshots(home)).snapshots.map(({ tid }) => tid), [inner.tid]);
  assert.ok(await hammer.syncTid(root) > inner.tid);
  const pruned = await hammer.prune(home);
  assert.deepEqual([pruned.pfs, pruned.kept, pruned.records > 0], [1, [inner.tid], true]);

  await succeeds("mkdir", ...Array.from({ length: 100 }, (_, i) => `${root}/d${i}`));
  const cycleFile = `${top}/cycle`;
  const { resume } = await hammer.reblock(root, { cycleFile, timeoutSeconds: 1e-9 });
  assert.deepEqual(Deno.readFileSync(cycleFile), resume);
  let resumed;
  await hammer.reblock(root, { cycleFile, onStart: (from) => resumed = from });
  assert.deepEqual([resumed, fs.existsSync(cycleFile)], [resume, false]);
  assert.ok((await hammer.rebalance(root, { allPfs: true })).scannedNodes > 0);
  assert.ok((await hammer.dedup(home, { simulate: true })).referencedBytes > 0);

  await assert.rejects(hammer.writeConfig(home, "prun 1d 5m"), /line 1/);
  await hammer.editConfig(home, (file) => fs.promises.writeFile(file, "prune 1d 5m\n"));
  assert.equal(await hammer.readConfig(home), "prune 1d 5m\n");
  assert.deepEqual(await hammer.cleanup([home], { signal: AbortSignal.abort() }), []);
  const [{ tasks }] = await hammer.cleanup([home]);
  assert.deepEqual(tasks.map(({ task, outcome }) => [task, outcome]), [["prune", "done"]]);

  assert.equal((await hammer.downgradePfs(home)).slave, true);
  assert.equal((await hammer.upgradePfs(home)).slave, false);
  assert.ok((await hammer.destroyPfs(home, { dryRun: true })).contents.records > 0);
  await assert.rejects(
    hammer.destroyPfs(home, { confirm: () => Promise.resolve(false) }),
    /No action/,
  );
  await assert.rejects(hammer.destroyPfs(root), /cannot be destroyed/);
  await assert.rejects(hammer.destroyPfs(home), /needs force or confirm/);
  await hammer.destroyPfs(home, { force: true });
  assert.equal((await hammer.fileSystemInfo(root))[0].pfs.length, 1);
}

Deno.test("a program administers an image", () => withImage(administer));

mountTest("a program administers a mount, but no PFS that is in use", async (site) => {
  const { mnt, top } = site;
  site.format("hammer");
  await site.mount();
  await administer(mnt, top);

  const busy = `${mnt}/busy`;
  await hammer.createPfs(busy);
  let file;
  const confirm = () => Promise.resolve((file = fs.openSync(`${busy}/file`, "w")) > 0);
  await assert.rejects(hammer.destroyPfs(busy, { confirm }), { code: "EBUSY" });
  await assert.rejects(hammer.downgradePfs(busy), { code: "EBUSY" });
  fs.closeSync(file);
  await assert.rejects(hammer.strip(mnt), { code: "EBUSY" });
  await assert.rejects(hammer.migrate(mnt, `${top}/new.img`), { code: "EBUSY" });
  await unmount(mnt);
  site.judge();
});

Deno.test("a program adds and removes a volume, migrates and strips", () =>
  withImage(async (image, top) => {
    const [more, fresh] = [`${top}/more.img`, `${top}/new.img`];
    FileDevice.create(more, 100 * MiB).close();
    await hammer.addVolume(image, more);
    assert.deepEqual(await hammer.listVolumes(`${more}:${image}`), [{ id: 0, name: image }, {
      id: 1,
      name: more,
    }]);
    assert.equal((await hammer.removeVolume(`${image}:${more}`, more)).length, 1);
    const { current } = await hammer.readVersion(image);
    await assert.rejects(hammer.upgradeVersion(image, current - 1), /cannot be downgraded/);

    await succeeds("mkdir", `${image}/kept`);
    fs.writeFileSync(fresh, "precious");
    await assert.rejects(hammer.migrate(image, fresh), { code: "EEXIST" });
    await assert.rejects(hammer.migrate(image, fresh, { force: true, size: MiB }));
    assert.equal(fs.readFileSync(fresh, "utf8"), "precious");
    await hammer.migrate(image, fresh, { force: true });
    assert.equal(await succeeds("ls", fresh), "kept\n");

    await assert.rejects(hammer.strip(more, { force: true }), /No action/);
    await assert.rejects(hammer.strip(image), /needs force or confirm/);
    await hammer.strip(image, { force: true });
    await assert.rejects(hammer.readVersion(image));
  }));

Deno.test("only a position reaches a cycle file, whatever a mount's server answers", () =>
  withTemp(async (top) => {
    const cycleFile = `${top}/cycle`;
    const answer = () => Promise.resolve({ resume: new TextEncoder().encode("rm -rf ~\n") });
    await assert.rejects(withCycleFile({ cycleFile }, answer), /no valid position/);
    assert.ok(!fs.existsSync(cycleFile));
  }));
