/** The commands, on real files: what reaches the host, and what never does. */
import assert from "node:assert/strict";
import { existsSync, lstatSync, readdirSync, readFileSync } from "node:fs";
import { BlockType } from "../../../core/hammer2/ondisk/layout.ts";
import { encodeName } from "../../../core/fs/names.ts";
import { GiB } from "../../../core/base/size.ts";
import { editBlock } from "../hammer2/surgery.js";
import { loadFixture } from "../../support/fixture.js";
import { saveDevice } from "../../support/hammer_judges.js";
import { fails, inline, succeeds } from "../../support/inline_cli.js";
import { seeded } from "../../support/random.js";
import { SAMPLE_LINKS, sampleFiles, writeSampleTree } from "../../support/sample_tree.js";
import { withTemp } from "../../support/temp.js";
import { FORMATS, mapOf, mkdir, newImage, put, zeroed } from "./support.js";

const samples = Deno.env.get("HAMMERFS_SAMPLES");
const listing = (directory) => readdirSync(directory, { recursive: true }).sort();

function assertSampleFiles(directory) {
  for (const [path, bytes] of Object.entries(sampleFiles())) {
    assert.deepEqual(Deno.readFileSync(`${directory}/${path}`), bytes, path);
  }
  for (const [path, target] of Object.entries(SAMPLE_LINKS)) {
    assert.equal(Deno.readLinkSync(`${directory}/${path}`), target);
  }
  assert.equal(lstatSync(`${directory}/hard`).ino, lstatSync(`${directory}/dir/random`).ino);
}

function wipe(path, offset, length) {
  using file = Deno.openSync(path, { write: true });
  file.seekSync(offset, Deno.SeekMode.Start);
  file.writeSync(new Uint8Array(length));
}

for (const type of FORMATS) {
  Deno.test(`rescue restores a ${type} tree without its header, bare or in a partition`, () =>
    withTemp(async (top) => {
      writeSampleTree(`${top}/tree`);
      for (const table of [[], ["--partition-table", "gpt"]]) {
        const [image, out] = [`${top}/${table.length}.img`, `${top}/out/${table.length}`];
        await inline([
          "build",
          image,
          "--type",
          type,
          "--from",
          `${top}/tree`,
          "--no-sync",
          ...table,
        ]);
        wipe(image, table.length > 0 ? 1 << 20 : 0, 4 << 20);
        const before = lstatSync(image, { bigint: true }).ctimeNs;
        const { code, stdout, stderr } = await inline(["rescue", image, out]);
        assert.match(stderr, /^hammerfs: warning: .*header is lost[^\n]*\n$/);
        assert.match(stdout, /^\d+ whole, 0 partial, 0 lost; .* written\n$/);
        assert.equal(code, 0);
        assertSampleFiles(out);
        for (const path of ["dir/random", "dir/deep", "link"]) {
          const [a, b] = [`${top}/tree`, out].map((root) => lstatSync(`${root}/${path}`));
          assert.deepEqual([a.mode, a.uid, Math.floor(a.mtimeMs)], [
            b.mode,
            b.uid,
            Math.floor(b.mtimeMs),
          ]);
        }
        assert.equal(lstatSync(image, { bigint: true }).ctimeNs, before);
      }
    }));

  Deno.test(`rescue reports ${type} damage in words and as JSON, and replaces nothing`, () =>
    withTemp(async (top) => {
      const image = newImage(type);
      const { fs } = image;
      const bad = put(fs, fs.root, "bad\x1b", seeded(1).bytes(2000));
      put(fs, fs.root, "disk.img", "not the image");
      put(fs, fs.root, "large", seeded(2).bytes(1_500_000));
      image.volume.commit();
      const data = mapOf(image).own.get(bad).at(-1);
      const path = saveDevice(zeroed(image.device, [{ ...data, length: 512 }]), `${top}/disk.img`);
      const text = await inline(["rescue", path, top]);
      assert.deepEqual([text.code, text.stderr, text.stdout], [
        1,
        "",
        "partial    bad\\033.corrupted: data is damaged; not to be trusted: bytes 0-1999\n" +
        "whole      disk.img.1: its name 'disk.img' is taken or not allowed\n" +
        "3 whole, 1 partial, 0 lost; 1.4 MiB written\n",
      ]);
      assert.deepEqual(listing(top), ["bad\x1b.corrupted", "disk.img", "disk.img.1", "large"]);
      assert.equal(lstatSync(path).size, image.device.size);
      const report = JSON.parse((await inline(["rescue", "--json", path, `${top}/json`])).stdout);
      assert.deepEqual([report.type, report.complete, report.whole], [type, false, 3]);
      assert.deepEqual(report.files[0].missing, [{ offset: 0, length: 2000 }]);
      assert.equal((await inline(["rescue", "-qq", path, `${top}/quiet`])).stdout, "");
    }));
}

Deno.test("names with slashes or dots, loops and symlinks lead nowhere but into the target", () =>
  withTemp(async (top) => {
    const { fs, volume, device } = newImage("hammer2");
    Deno.mkdirSync(`${top}/outside`);
    const hostile = ["..", "../up", "/abs", "link/through", "nul\0", ".", "link"];
    fs.create(fs.root, "link", { type: "symlink", target: `${top}/outside` });
    const directories = hostile.map((_, i) => mkdir(fs, fs.root, `d${i}`));
    for (const directory of directories) put(fs, directory, "file", "payload");
    const loop = mkdir(fs, directories[0], "loop");
    fs.create(fs.root, "vast", { type: "file", size: Number.MAX_SAFE_INTEGER });
    const empty = fs.create(fs.root, "nul-link", { type: "symlink", target: "ab" });
    volume.commit();
    directories.forEach((ino, i) =>
      editBlock(device, ({ ref }) => {
        if (ref.type !== BlockType.dirent || ref.inum !== ino) return false;
        [ref.check, ref.namlen] = [encodeName(hostile[i]), hostile[i].length];
        return true;
      })
    );
    editBlock(
      device,
      ({ ref }) => ref.type === BlockType.dirent && ref.inum === loop && (ref.inum = 1),
    );
    editBlock(device, ({ inode }) => inode?.inum === empty && inode.u.fill(0));
    const path = saveDevice(device, `${top}/disk.img`);
    for (const command of [["rescue", path], ["hammer2", "recover", path, "/"]]) {
      const out = `${top}/in/${command[0]}`;
      const { code, stdout, stderr } = await inline([...command, out]);
      assert.deepEqual([code, stderr], [1, ""]);
      assert.match(stdout, /^lost +nul-link[.\d]*: its target is damaged$/m);
      const payloads = listing(out).filter((name) => /\/file[.\d]*$/.test(name));
      assert.equal(payloads.length, hostile.length, stdout);
    }
    assert.deepEqual(readdirSync(top).sort(), ["disk.img", "in", "outside"]);
    assert.deepEqual([readdirSync(`${top}/in`).length, listing(`${top}/outside`)], [2, []]);
    assert.ok(!existsSync("/abs"));
  }));

Deno.test("hammer2 recover and rescue read what DragonFly's code wrote, with no header", () =>
  withTemp(async (top) => {
    for (const name of ["makefs-lz4-xxhash64", "makefs-zlib-iscsi32", "makefs-none-none"]) {
      const device = loadFixture(name);
      const headers = [0, 2, 4, 6].map((at) => ({ offset: at * GiB, length: 65536 }));
      const path = saveDevice(zeroed(device, headers), `${top}/${name}.img`);
      assert.equal((await inline(["rescue", path, `${top}/${name}`])).code, 0);
      assertSampleFiles(`${top}/${name}`);
      const directive = name.endsWith("none") ? "recover-relaxed" : "recover-file";
      await succeeds("hammer2", "-q", directive, path, "sizes/65537", `${top}/${name}.versions`);
      const last = listing(`${top}/${name}.versions`).at(-1);
      assert.match(last, /^sizes\/65537\.0000\d$/);
      assert.deepEqual(
        Deno.readFileSync(`${top}/${name}.versions/${last}`),
        sampleFiles()["sizes/65537"],
      );
    }
  }));

Deno.test("hammer recover gives each PFS a directory by its number, in each mode", () =>
  withTemp(async (top) => {
    const image = `${top}/disk.img`;
    writeSampleTree(`${top}/tree`);
    await inline(["build", image, "--type", "hammer", "--from", `${top}/tree`, "--no-sync"]);
    await succeeds("hammer", "pfs-master", `${image}/home`, "label=home");
    await succeeds("cp", `${top}/tree/hard`, `${image}/home/copy`);
    for (const mode of [[], ["full"], ["quick"]]) {
      const out = `${top}/out${mode}`;
      await succeeds("hammer", "-f", image, "recover", out, ...mode);
      assertSampleFiles(`${out}/PFS00000`);
      assert.deepEqual(listing(`${out}/PFS00001`), ["copy"]);
    }
    await succeeds("rescue", `${image}@home`, `${top}/home`);
    assert.deepEqual(listing(`${top}/home`), ["copy"]);
  }));

Deno.test("a disk that DragonFly wrote gives its present files, with or without its header", {
  ignore: !samples,
}, () =>
  withTemp(async (top) => {
    const script = 'bzip2 -dc "$0" | cp --sparse=always /dev/stdin "$1"';
    const args = ["-c", script, `${samples}/dragonfly-hammer-v1.raw.bz2`, `${top}/v1.img`];
    assert.ok(new Deno.Command("sh", { args }).outputSync().success);
    for (const out of [`${top}/sound`, `${top}/headless`]) {
      assert.equal((await inline(["rescue", `${top}/v1.img`, out])).code, 0);
      assert.deepEqual(listing(out), ["a", "a/b", "a/b/c", "a/b/c/bar", "test"]);
      assert.equal(readFileSync(`${out}/test`, "utf8"), "Hello\nWorld\n");
      wipe(`${top}/v1.img`, 0, 16384);
    }
  }));

Deno.test("bad input gets one line, and makes no directory", () =>
  withTemp(async (top) => {
    const [h2, h1] = FORMATS.map((type) => {
      const { volume, device } = newImage(type);
      volume.commit();
      return saveDevice(device, `${top}/${type}.img`);
    });
    const [out, text] = [`${top}/out`, `${top}/text`];
    Deno.writeTextFileSync(text, "no image");
    const cases = [
      [["rescue", `${top}/absent`, out], /no such file/],
      [["rescue", text, out], /no trace of a HAMMER or HAMMER2/],
      [["rescue", h2, text], /not a directory/],
      [["rescue", h2, ""], /no such file/],
      [["rescue", `${h2}/etc`, out], /no path in it/],
      [["rescue", `${h2}@NOPE`, out], /no PFS named 'NOPE'/],
      [["rescue", `${h2}:${h2}`, out], /named twice/],
      [["rescue", "--header", "2", h2, out], /no valid volume header 2/],
      [["rescue", "--header", "0", h1, out], /HAMMER has one volume header/],
      [["rescue", "--memory", "lots", h2, out], /not a size/],
      [["rescue", "--type", "hammer", h2, out], /no trace of a HAMMER file/],
      [["hammer", "recover", out], /needs -f/],
      [["hammer", "-f", h1, "recover", out, "slow"], /'full' or 'quick'/],
      [["hammer2", "recover", h2, "/nothing", out], /no version of '\/nothing'/],
      [["hammer2", "recover", h1, "/", out], /no trace of a HAMMER2/],
    ];
    for (const [args, reason] of cases) await fails(args, reason, 2);
    assert.ok(!existsSync(out));
  }));
