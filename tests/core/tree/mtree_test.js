import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readHostTree } from "../../../backends/host/read_tree.ts";
import { applyManifest } from "../../../core/tree/mtree/apply.ts";
import { parseManifest } from "../../../core/tree/mtree/parse.ts";
import { withTemp } from "../../support/temp.js";
import { AWKWARD_TREE, item, listing, only, sh, stored, succeeds } from "./support.js";

const HIERARCHICAL = String.raw`#mtree
/set type=file uid=0 gid=0 mode=0644
.           type=dir mode=0755   # the top
    etc     type=dir mode=0750 time=5.000001000
        motd  uname=games gname=staff flags=schg,nodump \
              size=3 md5digest=764efa883dda1e11db47671c4a3bbd9e
        absent  optional
    ..
/unset mode
    dev     type=dir
        null    type=char device=native,2,0x10 mode=666
        żó\040\M-i\303\251  type=fifo
    ..
    sh      type=link link=bin/new\ssh
..
./var/run/log type=socket mode=0600
`;

async function applied(text, options = {}) {
  const fs = await stored([
    item("etc/group", "file", { data: "staff:*:20:root\n" }),
    item("etc/motd", "file", { data: "hi\n", mode: 0o600 }),
    item("etc/passwd", "file", { data: "# users\ngames:*:7:13::/:/bin/sh\n" }),
    item("sh", "symlink", { target: "old", mode: 0o755, uid: 3 }),
  ].flat());
  applyManifest(fs, parseManifest(text, "m"), options);
  return listing(fs);
}

Deno.test("a manifest sets attributes and adds what has no contents", async () => {
  const tree = await applied(HIERARCHICAL);
  assert.deepEqual(only(tree, "type", "mode", "uid", "gid"), {
    "": ["directory", 0o755, 0, 0],
    "dev": ["directory", 0o755, 0, 0],
    "dev/null": ["character", 0o666, 0, 0],
    "dev/żó \udce9é": ["fifo", 0o644, 0, 0],
    "etc": ["directory", 0o750, 0, 0],
    "etc/group": ["file", 0o644, 0, 0],
    "etc/motd": ["file", 0o644, 7, 20],
    "etc/passwd": ["file", 0o644, 0, 0],
    "sh": ["symlink", 0o755, 0, 0],
    "var": ["directory", 0o755, 0, 0],
    "var/run": ["directory", 0o755, 0, 0],
    "var/run/log": ["socket", 0o600, 0, 0],
  });
  assert.deepEqual([tree["dev/null"].major, tree["dev/null"].minor], [2, 16]);
  assert.deepEqual([tree.etc.mtimeUs, tree["etc/motd"].flags], [5_000_001, 0x2_0001]);
  assert.equal(tree.sh.target, "bin/new sh");
});

Deno.test("a manifest reads the same however it was saved", () => {
  const utf16 = Buffer.from(`\ufeff${HIERARCHICAL}`, "utf16le");
  for (
    const bytes of [
      Buffer.from(`\ufeff${HIERARCHICAL}`),
      Buffer.from(HIERARCHICAL.replaceAll("\n", " \r\n")),
      Buffer.from(HIERARCHICAL.replaceAll("\n", "\r")),
      Buffer.from(HIERARCHICAL.replace(/ +/g, "\t").trimEnd()),
      utf16,
      utf16.subarray(2),
      Buffer.from(utf16).swap16(),
    ]
  ) assert.deepEqual(parseManifest(bytes), parseManifest(HIERARCHICAL));
});

Deno.test("an error names the manifest, the line and the value", async () => {
  for (
    const [line, message] of [
      ["./etc mode=0999", "'mode=0999': expected octal"],
      ["./etc uid=-1", "'uid=-1': expected a whole number"],
      ["./etc gid=4294967296", "'gid=4294967296': the most is"],
      ["./etc type=door", "'type=door': use file"],
      ["./etc flags=fast", "'flags=fast': unknown file flag"],
      ["./etc time=today", "'time=today': expected SECONDS"],
      ["./etc colour=red", "unknown keyword 'colour'"],
      ["./etc cksum=1", "'cksum' cannot be verified"],
      ["./etc mode", "'mode' needs a value"],
      ["mode=0644 uid=0", "'mode=0644' has no name before it"],
      ["./a/../../b type=dir", "'./a/../../b' has '..'"],
      ["dev\\zero type=fifo", "'\\z' in 'dev\\zero' is no valid escape"],
      ["./caf\xe9 type=dir", "this is not UTF-8"],
      ["./d type=char device=259", "'device=259': expected native,MAJOR,MINOR"],
      ["./d type=char", "'d': a new device needs device="],
      ["./d type=link", "'d': a new link needs link="],
      ["./d type=fifo device=native,1,2", "'d': device= needs"],
      ["./etc/motd link=x", "'etc/motd': link= needs"],
      ["./gone mode=0644", "'gone': it is not in the source"],
      ["./etc type=file", "'etc': it is a directory in the source"],
      ["./sh/x type=dir", "'sh/x': 'sh' is a symlink"],
      ["./etc uname=bob", "'etc': uname=bob is not in the source's /etc/passwd; add uid="],
      ["./etc/motd size=4", "'etc/motd': size=4, but the source has 3"],
      ["./etc/motd nlink=2", "'etc/motd': nlink=2, but"],
      [`./etc/motd sha1=${"0".repeat(40)}`, "'etc/motd': sha1=000"],
      [`./${"n".repeat(256)} type=dir`, "'nnn"],
    ]
  ) {
    await assert.rejects(applied(Buffer.from(`# caf\xe9\n\n${line}\n`, "latin1")), (error) => {
      assert.equal(error.message.slice(0, message.length + 5), `m:3: ${message}`);
      return true;
    });
  }
  assert.throws(() => parseManifest("# nothing\n", "m"), /m lists no files/);
  assert.throws(() => parseManifest(". type=dir\n..\nx type=dir", "m"), /m:3: .* above the top/);
});

Deno.test("keywords with no bearing on an image are reported", async () => {
  const losses = [];
  await applied("./etc tags=package=runtime", { onLoss: (...loss) => losses.push(loss) });
  assert.deepEqual(losses, [["'tags' keywords of the manifest", "etc"]]);
});

Deno.test("bsdtar's manifests of a tree agree with it", {
  ignore: !succeeds("bsdtar --version"),
}, () =>
  withTemp(async (dir) => {
    sh(dir, `${AWKWARD_TREE} rm sparse; touch -d @1.000002 .`);
    for (const format of ["mtree --options=sha256", "mtree-classic --options=use-set,indent"]) {
      sh(dir, `bsdtar -cf m --format=${format} -C src .`);
      const fs = await stored(readHostTree(`${dir}/src`, { onLoss() {} }));
      const fields = ["type", "mode", "uid", "mtimeUs", "target"];
      const expected = only(listing(fs), ...fields);
      for (const { ino } of fs.readdir(fs.root)) fs.setAttributes(ino, { uid: 99, mtimeUs: 0 });
      applyManifest(fs, parseManifest(Deno.readFileSync(`${dir}/m`)), {});
      assert.deepEqual(only(listing(fs), ...fields), expected);
    }
  }));
