import assert from "node:assert/strict";
import * as inspect from "../../api/inspect.ts";
import { MiB } from "../../core/base/size.ts";
import { succeeds } from "../support/inline_cli.js";
import { mountTest } from "./fuse/support.js";

/** Calls a function that delivers bytes through the callback `key`, and returns them as text. */
async function textOf(run, subject, options = {}, key = "onOutput") {
  const decoder = new TextDecoder();
  let text = "";
  const result = await run(subject, {
    ...options,
    [key]: (bytes) => text += decoder.decode(bytes),
  });
  assert.equal(result?.faults ?? 0, 0);
  return text;
}

mountTest("a program reads HAMMER's history and medium, mounted or not", async (site) => {
  site.format("hammer", 256 * MiB);
  await site.mount();
  for (const word of ["one", "two"]) await site.sh(`echo ${word} > mnt/f; sync mnt/f mnt`);
  for (const top of [site.mnt, site.image]) {
    if (top === site.image) await succeeds("umount", site.mnt);
    const files = [`${top}/f`];
    const [{ versions }] = await inspect.listVersions(files);
    const from = versions.find(({ size }) => size === 4).tid;
    const retrieve = (options) => textOf(inspect.retrieveVersions, files, options, "onData");
    assert.equal(await retrieve({ from }), "one\n");
    assert.match(await retrieve({ from, diff: "forward" }), /\n-one\n\+two\n$/);

    // A file that cannot be written does not keep the next one from being tried.
    const codes = [];
    const output = `${site.top}/none/%s`;
    const onError = ({ code }) => codes.push(code);
    await inspect.retrieveVersions([...files, ...files], { from, output, onError });
    assert.deepEqual(codes, ["ENOENT", "ENOENT"]);
    await assert.rejects(retrieve({ from, output: site.image }), /would overwrite/);

    const range = { range: "0,2", withData: true };
    const [{ history }] = await inspect.fileHistories(files, range);
    assert.equal(new TextDecoder().decode(history.at(-1).data), "tw");
    assert.match(await textOf(inspect.dumpHistory, files, range), / 'tw'\n}\n$/);

    assert.match(await textOf(inspect.dumpHammerTree, top), /name="f"/);
    assert.doesNotMatch(await textOf(inspect.dumpHammerTree, top, { hideNames: true }), /name="f"/);
    assert.match(await textOf(inspect.dumpHammerBlockmap, site.image), /layer1/);
    assert.match(await textOf(inspect.checkHammerBlockmap, site.image), /UNDO: done/);
    assert.match(await textOf(inspect.dumpHammerFifo, site.image), /UNDO\(/);
    assert.equal((await inspect.identifyImage(top)).type, "hammer");
  }
});

mountTest("a program dumps and verifies a HAMMER2 image that is mounted", async (site) => {
  site.format("hammer2", 64 * MiB);
  await site.mount();
  await site.sh("echo one > mnt/f");
  const onWarning = assert.fail;
  const json = async (dump) =>
    JSON.parse(await textOf(dump, site.image, { json: true, onWarning }));
  const entry = (await json(inspect.dumpHammer2Tree)).blocks.find(({ name }) => name === "f");
  assert.equal(BigInt(entry.key) >> 15n, inspect.hammer2NameKey("f") >> 15n);
  assert.ok((await json(inspect.dumpHammer2Freemap)).totals.allocated.bytes > 0);
  assert.equal((await json(inspect.dumpHammer2Headers))[0].device, site.image);
  assert.match(await site.sh("hammerfs hammer2 volhdr disk.img"), /^disk\.img$/m);
  const { clean, scans } = await inspect.verifyHammer2(site.image, { pfs: ["DATA"], onWarning });
  assert.deepEqual([clean, scans.at(-1).pfs, scans.at(-1).dirent], [true, "DATA", 1]);
});
