/** The functions of hammerfs/build, as a program calls them. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { build, extract, extractTar, newfsHammer, newfsHammer2 } from "../../../api/build.ts";
import { compare, info, list } from "../../../api/files.ts";
import { withTemp } from "../../support/temp.js";

Deno.test("a tree passes through a location, a tar and a directory", () =>
  withTemp(async (top) => {
    fs.mkdirSync(`${top}/tree/etc`, { recursive: true });
    fs.writeFileSync(`${top}/tree/etc/motd`, "hello\n");
    await build(`${top}/a.img`, { from: `${top}/tree` });
    await build(`${top}/b.img`, { from: `${top}/a.img/etc`, owner: "7:8" });
    const [{ name, uid, gid }] = await list(`${top}/b.img`, { details: true });
    assert.deepEqual([name, uid, gid], ["motd", 7, 8]);

    const pieces = [];
    await extractTar(`${top}/b.img`, { onData: (bytes) => pieces.push(Buffer.from(bytes)) });
    await extractTar(`${top}/b.img`, { file: `${top}/b.tar` });
    assert.deepEqual(Buffer.concat(pieces), fs.readFileSync(`${top}/b.tar`));
    await assert.rejects(extractTar(`${top}/b.img`, {}), /either a file or onData/);
    await build(`${top}/c.img`, { from: `${top}/b.tar` });
    assert.deepEqual(await compare(`${top}/b.img`, `${top}/c.img`), []);

    await extract(`${top}/a.img/etc`, `${top}/out`);
    assert.equal(fs.readFileSync(`${top}/out/motd`, "utf8"), "hello\n");
  }));

Deno.test("formatting overwrites a file system only when it is allowed to", () =>
  withTemp(async (top) => {
    const image = `${top}/disk.img`;
    const { pfs } = await newfsHammer2(image, { size: "256m", label: "HOME" });
    assert.deepEqual(pfs.map(({ name }) => name), ["LOCAL", "HOME"]);
    await assert.rejects(newfsHammer(image, { label: "POOL" }), { code: "EEXIST" });
    const refuse = (_, occupant) => Promise.reject(new Error(`keep ${occupant}`));
    await assert.rejects(newfsHammer(image, { label: "POOL", confirm: refuse }), /keep .*HAMMER2/);
    assert.equal((await info(image)).volume.type, "hammer2");
    const { version } = await newfsHammer(image, { label: "POOL", confirm: () => {} });
    assert.deepEqual([version, (await info(image)).volume.type], [7, "hammer"]);
  }));
