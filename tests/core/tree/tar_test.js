import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { readHostTree } from "../../../backends/host/read_tree.ts";
import { InputError } from "../../../core/fs/errors.ts";
import { readImageTree } from "../../../core/tree/image_source.ts";
import { LossTally } from "../../../core/tree/losses.ts";
import { checksumOf, encodeRecords } from "../../../core/tree/tar/header.ts";
import { readTar } from "../../../core/tree/tar/read.ts";
import { TarSink } from "../../../core/tree/tar/write.ts";
import { transferTree } from "../../../core/tree/transfer.ts";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { AWKWARD_TREE, item, listing, only, sh, stored, succeeds, textAt } from "./support.js";

const noGnu = !succeeds("tar --version | grep -q GNU");
const noBsd = !succeeds("bsdtar --version");
const FIELDS = ["type", "size", "mode", "uid", "gid", "target", "linkTo", "blocks"];

const untar = (bytes, onLoss) => stored(readTar([bytes], { name: "t.tar", onLoss }));
const hostTree = async (path) => listing(await stored(readHostTree(path, { onLoss() {} })));

async function tarOf(source, options) {
  const pieces = [];
  await transferTree(source, new TarSink((bytes) => pieces.push(bytes.slice()), options));
  return Buffer.concat(pieces);
}

/** One member, with no regard for whether it makes sense. */
function member(name, flag, body = "", { link = "", size } = {}) {
  const data = Buffer.from(typeof body === "string" ? body : encodeRecords(body));
  const block = Buffer.alloc(512 + Math.ceil(data.length / 512) * 512);
  const fields = {
    0: name,
    100: "644",
    124: size ?? data.length.toString(8),
    156: flag,
    157: link,
  };
  for (const [at, text] of Object.entries(fields)) block.write(text, Number(at));
  block.write(checksumOf(block).toString(8), 148);
  block.set(data, 512);
  return block;
}
const archive = (...members) => Buffer.concat([...members, Buffer.alloc(1024)]);

Deno.test(
  "reads what GNU tar and bsdtar write",
  { ignore: noGnu || noBsd },
  () =>
    withTemp(async (dir) => {
      sh(dir, AWKWARD_TREE);
      const expected = await hostTree(`${dir}/src`);
      for (
        const [command, ...more] of [
          ["tar -S --format=gnu"],
          ["tar -S --format=oldgnu -z"],
          ["tar -S --format=pax --sparse-version=0.0", "mtimeUs"],
          ["tar -S --format=pax --sparse-version=0.1", "mtimeUs"],
          ["tar -S --format=pax --sparse-version=1.0", "mtimeUs"],
          ["bsdtar --format=pax -z", "mtimeUs"],
        ]
      ) {
        sh(dir, `${command} -C src -cf - . | cat > t.tar`);
        const tree = listing(await untar(Deno.readFileSync(`${dir}/t.tar`)));
        assert.deepEqual(
          only(tree, ...FIELDS, ...more),
          only(expected, ...FIELDS, ...more),
          command,
        );
      }
    }),
);

Deno.test(
  "reads v7, ustar prefixes, base 256 and times before 1970",
  { ignore: noGnu },
  () =>
    withTemp(async (dir) => {
      const long = `${"d".repeat(90)}/${"f".repeat(90)}`;
      sh(dir, `mkdir ${"d".repeat(90)} d; echo x > ${long}; echo y > d/y; touch -d @-1.25 old`);
      const read = async (options) => {
        sh(dir, `tar -cf t.tar ${options}`);
        return listing(await untar(Deno.readFileSync(`${dir}/t.tar`)));
      };
      assert.equal((await read("--format=v7 d")).d.type, "directory");
      assert.equal((await read(`--format=ustar ${long}`))[long].size, 2);
      const { old } = await read("--format=gnu --owner=:4000000000 old");
      assert.deepEqual([old.uid, old.mtimeUs], [4_000_000_000, -2_000_000]);
      assert.equal((await read("--format=pax old")).old.mtimeUs, -1_250_000);
      assert.equal((await read("d/y d/y ./d/y"))["d/y"].size, 2);
    }),
);

Deno.test(
  "GNU tar and bsdtar extract what we write",
  { ignore: noGnu || noBsd },
  () =>
    withTemp(async (dir) => {
      sh(dir, AWKWARD_TREE);
      const fs = await stored(readHostTree(`${dir}/src`, { onLoss() {} }));
      const bytes = await tarOf(readImageTree(fs, fs.root));
      assert(bytes.length < 4 << 20, "holes take no room");
      Deno.writeFileSync(`${dir}/t.tar`, bytes);
      for (const tar of ["tar", "bsdtar"]) {
        sh(dir, `mkdir ${tar}; ${tar} -C ${tar} -xpf t.tar`);
        const [actual, expected] = [await hostTree(`${dir}/${tar}`), listing(fs)].map((tree) => ({
          ...only(tree, ...FIELDS, "mtimeUs"),
          "": undefined,
        }));
        assert.deepEqual(actual, expected, tar);
      }
    }),
);

Deno.test("a round trip keeps every field, however the bytes are cut up", async () => {
  const odd = { uid: 2 ** 32 - 1, gid: 2 ** 21, flags: 0x2_0001, atimeUs: 1, ctimeUs: 2 ** 53 - 1 };
  const fs = await stored([
    item("a\udcff", "file", { data: seeded(1).bytes(70_000), mtimeUs: -1, ...odd }),
    item("dev", "block", { major: 2 ** 32 - 1, minor: 2 ** 21 }),
    item("dev2", "block", { linkTo: "dev" }),
    item("link", "symlink", { target: "t".repeat(1000) }),
    item("socket", "socket"),
  ].flat());
  const tally = new LossTally();
  const bytes = await tarOf(readImageTree(fs, fs.root), { onLoss: tally.listener });
  assert.deepEqual(tally.losses, [{ what: "sockets", count: 1, example: "socket" }]);
  const fields = [...FIELDS, "major", "minor", "mtimeUs", ...Object.keys(odd)];
  const { socket: _, ...expected } = only(listing(fs), ...fields);
  for (const whole of [bytes, gzipSync(bytes)]) {
    const reused = new Uint8Array(333);
    const pieces = function* () {
      for (let at = 0; at < whole.length; at += reused.length) {
        yield reused.subarray(0, whole.copy(reused, 0, at));
      }
    };
    assert.deepEqual(only(listing(await stored(readTar(pieces()))), ...fields), expected);
  }
});

Deno.test("pax records: global ones persist, and what cannot be kept is told", async () => {
  const tally = new LossTally();
  const fs = await untar(
    archive(
      member("g", "g", [["uid", "5"], ["comment", "abc"]]),
      member("x", "x", [
        ["SCHILY.xattr.user.a", "1\n2"],
        ["LIBARCHIVE.xattr.user.a", "MQ"],
        ["SCHILY.acl.access", "user::rw-"],
        ["SCHILY.fflags", "uchg,hidden"],
      ]),
      member("/abs//./one", "0", "1"),
      member("x", "x", [["uid", ""], ["mtime", "-0.0000001"]]),
      member("two", "1", "", { link: "/abs/one", size: "1" }),
      member("x", "x", [["uid", ""], ["mtime", "-0.0000001"]]),
      member("three", "0"),
    ),
    tally.listener,
  );
  const { "abs/one": one, three } = listing(fs);
  assert.deepEqual([one.uid, one.flags, three.uid, three.mtimeUs], [5, 2, 0, -1]);
  assert.equal(textAt(fs, "two"), "1");
  assert.deepEqual(tally.losses.map(({ what, count }) => [what, count]), [
    ["extended attributes", 1],
    ["ACLs", 1],
    ["file flags that DragonFly lacks", 1],
  ]);
});

Deno.test("each kind of bad archive gets its own message", async () => {
  const file = member("f", "0", "data");
  const gzip = gzipSync(archive(file));
  const flipped = (bytes, at) => Uint8Array.from(bytes, (byte, i) => i === at ? ~byte : byte);
  const sparse = (map) => member("x", "x", [["GNU.sparse.size", "9"], ["GNU.sparse.map", map]]);
  for (
    const [bytes, message] of [
      [new Uint8Array(0), /t\.tar is empty/],
      [Buffer.from("hello\n"), /not a tar archive/],
      [gzipSync("hello\n"), /not a tar archive/],
      [Buffer.concat([Buffer.alloc(32768), Buffer.from("CD001")]), /not a tar archive/],
      [Buffer.from("\xfd7zXZ\0", "latin1"), /xz -dc/],
      [Buffer.from("BZh91AY"), /bzip2 -dc/],
      [Buffer.from([0x28, 0xb5, 0x2f, 0xfd]), /zstd -dc/],
      [Buffer.from("PK\x03\x04"), /is a zip archive/],
      [file, /truncated at byte 1024, in or after 'f'/],
      [file.subarray(0, 514), /truncated at byte 514/],
      [gzip.subarray(0, -3), /truncated/],
      [flipped(gzip, gzip.length - 6), /damaged gzip data/],
      [flipped(archive(file, file), 1030), /header at byte 1024 has a bad checksum/],
      [archive(file, Buffer.alloc(512), file), /data after its end mark/],
      [archive(member("a/../../b", "0")), /'a\/\.\.\/\.\.\/b' has '\.\.'/],
      [archive(member("a", "1", "", { link: "../b" })), /has '\.\.'/],
      [archive(member("a", "0", "", { size: "12x" })), /a bad size/],
      [archive(member("a", "L", "", { size: "7777777777" })), /bytes of names/],
      [archive(member("x", "x", "5 a\n"), file), /malformed pax record/],
      [archive(member("x", "x", [["mtime", "soon"]]), file), /a bad mtime/],
      [archive(sparse("8,4"), file), /bad sparse map/],
      [archive(sparse("0,3"), file), /does not match its data/],
      [archive(member("a", "M")), /continues another volume/],
    ]
  ) {
    await assert.rejects(untar(bytes), (error) => {
      assert.match(error.message, message);
      return error instanceof InputError;
    });
  }
  assert.deepEqual(Object.keys(listing(await untar(archive()))), [""]);
});

Deno.test("the writer names nothing outside the top, and no short file", async () => {
  for (const path of ["../x", "/x", "a/../../x"]) {
    await assert.rejects(tarOf(item(path, "file")), /not a path within the tree/);
    await assert.rejects(tarOf(item("a", "file", { linkTo: path })), /not a path within the tree/);
  }
  await assert.rejects(tarOf(item("a", "file", { data: "x" }).slice(0, 1)), /does not match/);
});
