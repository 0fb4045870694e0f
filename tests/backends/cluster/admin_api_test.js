import assert from "node:assert/strict";
import * as hammer2 from "../../../api/hammer2.ts";
import { withTemp } from "../../support/temp.js";
import { mountTest } from "../fuse/support.js";
import { configure, get, MiB, newImage, put, reading, test, using } from "./support.js";

const namesIn = async (location) => (await hammer2.listPfs([location]))[0].pfs.map((p) => p.name);

/** `root` is the PFS DATA, which holds `file`. */
async function administer(root) {
  const file = `${root}/file`;
  await hammer2.createPfs(root, "HOME");
  assert.equal(await hammer2.snapshot(root, { name: "kept" }), "kept");
  assert.deepEqual(await namesIn(root), ["DATA", "HOME", "LOCAL", "kept"]);
  await hammer2.demotePfs(root, "HOME");
  assert.equal((await hammer2.getPfs(root, "HOME")).type, "SLAVE");
  await hammer2.promotePfs(root, "HOME");
  assert.equal((await hammer2.getPfs(root, "HOME")).type, "MASTER");
  await hammer2.deletePfs(root, ["HOME", "kept"]);
  // One name or location is not taken for a list of its letters.
  for (const name of ["A", "AB"]) await hammer2.createPfs(root, name);
  await hammer2.deletePfs(root, "AB");
  assert.deepEqual((await hammer2.listPfs(root))[0].pfs.map((p) => p.name), ["A", "DATA", "LOCAL"]);
  await hammer2.deletePfs(root, "A");
  await assert.rejects(hammer2.getPfs(root, "HOME"), { code: "ENOENT" });
  assert.ok((await hammer2.cleanup([root]))[0].passes >= 1);

  await hammer2.addClusterLink(root, "127.0.0.1:1");
  await hammer2.setEmergencyMode(root, true);
  const [{ links, emergencyMode }] = await hammer2.volumeStatus([root]);
  assert.deepEqual([links.map(({ target }) => target), emergencyMode], [["127.0.0.1:1"], true]);
  await hammer2.setEmergencyMode(root, false);
  await hammer2.removeClusterLink(root, "127.0.0.1:1");
  assert.deepEqual((await hammer2.volumeStatus([root]))[0].links, []);

  await hammer2.setStorageModes([root], { check: "sha192" }, { recursive: true });
  assert.equal((await hammer2.statStorage([file]))[0].check, "sha192");
  const { fields } = await hammer2.readInode(file);
  assert.equal(fields.size, 5n);
  assert.equal((await hammer2.listChains(file)).name, "DATA");
  return Number(fields.inum);
}

function imageWithFile(path) {
  const clusterId = newImage(path);
  using(path, (volume) => put(volume.mount(), "file", "hello"));
  return clusterId;
}

test("a program administers an image by its location", () =>
  withTemp(async (top) => {
    const image = `${top}/disk.img`;
    imageWithFile(image);
    const ino = await administer(`${image}@DATA`);
    Deno.truncateSync(image, 128 * MiB);
    assert.equal((await hammer2.grow([image]))[0].grown, true);
    assert.equal((await hammer2.listVolumes([image]))[0].volumes[0].size, 128 * MiB);
    await hammer2.destroyEntries([`${image}/file`]);
    await hammer2.destroyInodes(image, [ino]);
    assert.equal(reading(image, (volume) => volume.mount().has(ino)), false);

    const [texts, failed] = [[`${image}/file`, image], []];
    await assert.rejects(hammer2.statStorage(texts), { code: "ENOENT" });
    const found = await hammer2.statStorage(texts, { onError: (_, text) => failed.push(text) });
    assert.deepEqual([...failed, ...found.map(({ location }) => location)], texts);
  }));

mountTest("a program administers a mount, and cannot delete the mounted PFS", async (site) => {
  imageWithFile(site.image);
  await site.mount();
  await administer(site.mnt);
  await assert.rejects(hammer2.deletePfs(site.mnt, ["DATA"]), { code: "EBUSY" });
  assert.deepEqual(await namesIn(site.mnt), ["DATA", "LOCAL"]);
});

mountTest("a program serves a mount, looks into the service and follows it", async (site) => {
  const [config, slave] = [configure(`${site.top}/keys`), `${site.top}/slave.img`];
  newImage(slave, imageWithFile(site.image));
  await site.mount();
  const [stopper, started] = [new AbortController(), Promise.withResolvers()];
  const options = { config, listen: "127.0.0.1:0", signal: stopper.signal };
  const served = hammer2.serve([site.mnt], { ...options, onStart: started.resolve });
  try {
    const address = await Promise.race([started.promise, served.then(assert.fail)]);
    const [seen, watch] = [[], new AbortController()];
    const onChange = ({ type, name }) => (seen.push(`${type} ${name}`), watch.abort());
    await hammer2.watchAnnouncements({ address, config, onChange, signal: watch.signal });
    assert.deepEqual(seen, ["MASTER DATA"]);

    const [commands, output] = [["status"], []];
    const nextCommand = () => Promise.resolve(commands.shift());
    await hammer2.runShell({ address, config, nextCommand, onOutput: (text) => output.push(text) });
    assert.match(output.join(""), /@DATA: served as master/);

    const [{ name, changed }] = await hammer2.syncSlaves(slave, { address, config });
    assert.deepEqual([name, changed], ["DATA", true]);
    assert.equal(reading(slave, (volume) => get(volume.mount("DATA"), "file")), "hello");
  } finally {
    stopper.abort();
    await served;
  }
});

test("raw RSA through a node's two keys gives the input back", () =>
  withTemp(async (config) => {
    hammer2.initKeys(config);
    const filter = async (direction, input) => {
      const [pieces, blocks] = [[input], []];
      const read = (into) => {
        const piece = pieces.shift() ?? [];
        into.set(piece);
        return Promise.resolve(piece.length);
      };
      await hammer2.filterRsa(direction, { config, read, onData: (block) => blocks.push(block) });
      return blocks[0];
    };
    const plain = Uint8Array.from({ length: 256 }, (_, i) => i);
    const encrypted = await filter("encrypt", plain);
    assert.notDeepEqual(encrypted, plain);
    assert.deepEqual(await filter("decrypt", encrypted), plain);
  }));
