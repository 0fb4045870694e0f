import assert from "node:assert/strict";
import { FileDevice } from "../../backends/devices/file.ts";
import { unifiedHunks } from "../../backends/inspect/undo/line_diff.ts";
import { FileFlag } from "../../core/fs/flags.ts";
import { createHammer } from "../../core/hammer/format.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import { MiB } from "../../core/base/size.ts";
import { fails, inline, succeeds } from "../support/inline_cli.js";
import { seeded } from "../support/random.js";
import { withTemp } from "../support/temp.js";

const BIG = seeded(1).bytes(2 * MiB + 5);
const DATE = "\\d\\d-\\w{3}-\\d{4} \\d\\d:\\d\\d:\\d\\d";

/** /d/f is written, extended, replaced by another file and, as /d/gone is, deleted or not. */
function withHistory(body) {
  return withTemp((dir) => {
    const image = `${dir}/i`;
    const device = FileDevice.stage(image, 128 * MiB);
    const volume = createHammer([device]);
    const fs = volume.mount();
    const d = fs.create(1, "d", { type: "directory" });
    const put = (name, content, spec) => {
      const ino = fs.lookup(d, name)?.ino ??
        fs.create(d, name, { type: "file", mode: 0o600, ...spec });
      fs.truncate(ino, 0);
      fs.write(ino, 0, typeof content === "string" ? new TextEncoder().encode(content) : content);
    };
    const steps = [
      () => [
        put("f", "a\n"),
        put("gone", "last"),
        put("big", BIG),
        put("no", "1", { flags: FileFlag.nohistory }),
      ],
      () => [put("f", "a\nb\n"), put("big", "small"), put("no", "2")],
      () => [put("tmp", "b\nc\n"), fs.rename(d, "tmp", d, "f"), fs.unlink(d, "gone")],
      () => fs.create(1, "link", { type: "symlink", target: "d/f" }),
    ];
    const tids = steps.map((step) => (step(), hex64(volume.synctid())));
    device.publish({ replace: false });
    volume.close();
    return body({ dir, image, f: `${image}/d/f`, tids });
  });
}

/** The output without its times, which depend on the zone. */
async function undo(...args) {
  const text = await succeeds("undo", ...args);
  return text.replace(new RegExp(DATE, "g"), "DATE").replace(/\t\d{4}-.* \+0000$/gm, "");
}

Deno.test("undo lists and prints a name's versions, across replacement and deletion", () =>
  withHistory(async ({ image, f, tids }) => {
    assert.equal(
      await undo("-i", f, `${image}/d/gone`),
      `${f}: ITERATE ENTIRE HISTORY\n\t${tids[0]} DATE\n\t${tids[1]} DATE\n` +
        `\t${tids[2]} DATE inode-change\n${image}/d/gone: ITERATE ENTIRE HISTORY\n` +
        `\t${tids[0]} DATE\n\t${tids[2]} DATE file-deleted\n`,
    );
    const version = (n, i, text) => `\n>>> ${f} 000${n} ${tids[i]} DATE\n\n${text}`;
    assert.equal(await undo(f), version(0, 1, "a\nb\n"));
    assert.equal(await undo("-t", "2", f), version(0, 0, "a\n"));
    assert.equal(await undo("-t", tids[3], f), version(0, 3, "b\nc\n"));
    assert.equal(
      await undo("-a", f),
      `${f}: ITERATE ENTIRE HISTORY\n${version(1, 0, "a\n")}${version(2, 1, "a\nb\n")}${
        version(3, 2, "b\nc\n")
      }`,
    );
    assert.match(await undo(`${image}/d/gone`), /\n\nlast$/);
    assert.match(await undo(`${image}/link`), /\n\na\nb\n$/);
    const [{ versions }] = JSON.parse(await succeeds("undo", "--json", `${image}/d/gone`));
    assert.deepEqual(versions.map(({ tid, size }) => [tid, size]), [[tids[0], 4], [tids[2], null]]);
  }));

Deno.test("undo compares versions of files and of directories", () =>
  withHistory(async ({ image, f, tids }) => {
    const [first, second, third] = tids.map((tid) => `${f}@@${tid}`);
    const diff = (a, b, to, hunk) => `diff -N -r -u ${a} ${b}${to}\n--- ${a}\n+++ ${b}\n${hunk}`;
    const to = " (to DATE)";
    assert.equal(await undo("-d", f), diff(second, third, to, "@@ -1,2 +1,2 @@\n-a\n b\n+c\n"));
    assert.equal(await undo("-D", "-t2", f), diff(f, first, "", "@@ -1,2 +1 @@\n-b\n-c\n+a\n"));
    assert.equal(await undo("-t2", "-t1", f), diff(first, second, to, "@@ -1 +1,2 @@\n a\n+b\n"));
    assert.equal((await undo("-a", "-d", f)).match(/^diff /gm).length, 2);
    const all = await undo("-d", "-t", tids[0], image);
    assert.match(all, /^Binary files \S+\/d\/big and \S+\/d\/big differ$/m);
    assert.match(all, /gone\n@@ -1 \+0,0 @@\n-last\n\\ No newline at end of file\n/);
    assert.match(all, /^Symbolic links .*link differ$/m);
  }));

Deno.test("undo writes to host files, and beside the file", () =>
  withHistory(async ({ dir, image, f }) => {
    const text = (name) => Deno.readTextFileSync(`${dir}/${name}`);
    assert.equal(await undo("-o", `${dir}/100%`, `${image}/d/big`), "");
    assert.deepEqual(Deno.readFileSync(`${dir}/100%`), BIG);
    await undo("-o", `${dir}/%s%%`, f, `${image}/d/gone`);
    assert.deepEqual(["f%", "gone%"].map(text), ["a\nb\n", "last"]);
    await undo("-a", "-o", `${dir}/v`, f);
    assert.deepEqual(["v.0001", "v.0002", "v.0003"].map(text), ["a\n", "a\nb\n", "b\nc\n"]);
    const { stderr } = await inline(["undo", "-v", "-u", `${image}/d/gone`]);
    assert.match(stderr, /gone@@0x\w+: written/);
    assert.equal(await succeeds("cat", `${image}/d/gone.undo.0000`), "last");
    assert.match(await succeeds("ls", "-l", `${image}/d/gone.undo.0000`), /^-rw------- /);
    assert.match(await succeeds("check", image), /clean/);
  }));

Deno.test("undo says what it cannot do, and then writes nothing", () =>
  withHistory(async ({ dir, image, f }) => {
    const refused = [
      [[`${image}/d/never`], /never: no history found/],
      [[`${image}/d/no`], /only one version/],
      [["-o", `${dir}/out`, "-t3", f], /only 3 versions/],
      [["-t0", `${image}/d/gone`], /did not exist as of 0x/],
      [[`${image}/d`], /is a directory/],
      [[`${image}/x/y`], /no such file/],
      [["-t", "soon", f], /neither a TID/],
      [["-t1", "-t2", "-t3", f], /at most twice/],
      [["-i", "-d", f], /cannot be combined/],
      [["-u", "-o", `${dir}/out`, f], /cannot be combined/],
      [["-o", `${dir}/out`, f, f], /needs one %s/],
      [["-o", image, f], /would overwrite the file system/],
    ];
    for (const [args, reason] of refused) await fails(["undo", ...args], reason);
    assert.deepEqual([...Deno.readDirSync(dir)].map(({ name }) => name), ["i"]);
    assert.match(await succeeds("check", image), /clean/);
  }));

Deno.test("a diff turns the old text into the new, with the fewest edits", () => {
  for (let seed = 0; seed < 300; seed++) {
    const random = seeded(seed);
    const [before, after] = [0, 1].map(() =>
      Array.from({ length: random.int(40) }, () => `${random.int(2 + seed % 9)}\n`)
    );
    const result = [];
    let [at, edits] = [0, 0];
    for (const line of unifiedHunks(before, after)) {
      const [, start, count] = /^@@ -(\d+)(?:,(\d+))?/.exec(line) ?? [];
      if (start) result.push(...before.slice(at, at = count === "0" ? +start : start - 1));
      else {
        if (line[0] !== "+") assert.equal(line.slice(1), before[at++], `seed ${seed}`);
        if (line[0] !== "-") result.push(line.slice(1));
        if (line[0] !== " ") edits++;
      }
    }
    assert.deepEqual([...result, ...before.slice(at)], after, `seed ${seed}`);
    let common = Array(after.length + 1).fill(0);
    for (const line of before) {
      const above = common;
      common = [0];
      after.forEach((other, i) =>
        common.push(line === other ? above[i] + 1 : Math.max(above[i + 1], common[i]))
      );
    }
    assert.equal(edits, before.length + after.length - 2 * common.at(-1), `seed ${seed}`);
  }
});
