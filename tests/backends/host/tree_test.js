import assert from "node:assert/strict";
import { readHostTree } from "../../../backends/host/read_tree.ts";
import { HostTreeSink } from "../../../backends/host/write_tree.ts";
import { FileFlag } from "../../../core/fs/flags.ts";
import { MiB } from "../../../core/base/size.ts";
import { linux, list, listing, root, run, sh, startScript, testHosts } from "../support.js";

const libcOnly = { only: "libc" };
const entries = (events) => [...events].filter(({ kind }) => kind === "entry");
const entry = (path, type, more) => ({
  kind: "entry",
  path,
  type,
  attributes: {},
  size: 0,
  extents: [],
  ...more,
});
const directoryAt = (path, attributes = {}) => entry(path, "directory", { attributes });
const symlink = (path, target) => entry(path, "symlink", { target, attributes: { mode: 0o777 } });
const link = (path, linkTo) => entry(path, "file", { linkTo, attributes: { mode: 0o777 } });
const file = (path, attributes = { mode: 0o777 }) => [
  entry(path, "file", { size: 3, extents: [{ offset: 0, length: 3 }], attributes }),
  { kind: "chunk", offset: 0, bytes: new TextEncoder().encode("new") },
];

/** Returns the losses, as "what: path". */
function write(path, events) {
  const losses = [];
  const sink = new HostTreeSink(path, { onLoss: (what, path) => losses.push(`${what}: ${path}`) });
  for (const event of events) sink.accept(event);
  sink.finish();
  return losses;
}

testHosts("a tree comes back as it was", (directory, libc) => {
  sh(
    directory,
    `mkdir -p in/a/b in/a.b in/locked; cd in
    : > empty; for n in 1 65536 1048576 1048577 3000000; do head -c $n /dev/urandom > a/$n; done
    echo hi > a/b/é; ln a/b/é twin; ln -s /nowhere dangling; ln -s a to-a; ln -P dangling twin-link
    echo x > locked/x; chmod 4751 locked/x; chmod 3775 a
    ${libc ? "mkfifo fifo; echo raw > $'\\xff\\xfe'; ln -s $'\\x80' raw-link" : ""}
    ${root ? "chown -h 12:34 empty dangling a/b" : ""}
    find . -exec touch -h -d @1234567890.${libc ? "123456" : "125"} {} +
    ${libc ? "touch -d @-1.5 empty" : ""}
    chmod 555 locked`,
  );
  const copy = () => write(`${directory}/out`, readHostTree(`${directory}/in`));
  assert.deepEqual(copy(), []);
  assert.equal(listing(`${directory}/out`), listing(`${directory}/in`));
  assert.deepEqual(copy(), [], "over itself");
  assert.equal(listing(`${directory}/out`), listing(`${directory}/in`));
  const paths = entries(readHostTree(`${directory}/in`)).map(({ path }) => path);
  assert.deepEqual(paths.slice(0, 2).concat(paths.slice(7, 10)), ["", "a", "a/b", "a/b/é", "a.b"]);
}, { ignore: !linux });

testHosts("holes are neither read nor written", (directory) => {
  sh(directory, "echo x | dd of=in bs=1 seek=5G status=none; truncate -s 9G in");
  const [{ size, extents }] = entries(readHostTree(`${directory}/in`));
  assert.deepEqual([size, extents], [9 * 2 ** 30, [{ offset: 5 * 2 ** 30, length: 65536 }]]);
  write(`${directory}/out`, readHostTree(`${directory}/in`));
  const out = Deno.statSync(`${directory}/out`);
  assert.ok(out.size === size && out.blocks * 512 < MiB);
  assert.equal(sh(directory, "dd if=out bs=1 skip=5G count=2 status=none"), "x\n");
}, libcOnly);

testHosts("paths may be longer than PATH_MAX", (directory) => {
  const path = Array(30).fill("d".repeat(200)).join("/");
  write(`${directory}/in`, [...file(`${path}/f`), link(`${path}/g`, `${path}/f`)]);
  write(`${directory}/out`, readHostTree(`${directory}/in`));
  assert.equal(sh(directory, "find out -type f -printf '%d %n %s\\n'"), "31 2 3\n31 2 3\n");
}, libcOnly);

testHosts("devices, sockets and flags are kept", (directory) => {
  const flags = FileFlag.schg | FileFlag.nodump;
  const losses = write(`${directory}/out`, [
    directoryAt("", { flags: FileFlag.sappnd }),
    entry("c", "character", { major: 300, minor: 70_000, attributes: { mode: 0o666 } }),
    ...file("f", { flags: flags | FileFlag.arch }),
    link("g", "f"),
    entry("s", "socket"),
    entry("w", "whiteout"),
    link("x", "w"),
  ]);
  assert.deepEqual(losses, ["whiteouts: w", "whiteouts: x", "file flags: g", "file flags: f"]);
  assert.equal(
    sh(directory, "stat -c '%F %t %T %a' out/c"),
    "character special file 12c 11170 666\n",
  );
  assert.match(sh(directory, "lsattr out/f"), /^-*i-d/);
  const found = entries(readHostTree(`${directory}/out`));
  assert.deepEqual(found.map((e) => [e.type, e.attributes.flags, e.major, e.minor, e.linkTo]), [
    ["directory", FileFlag.sappnd, undefined, undefined, undefined],
    ["character", 0, 300, 70_000, undefined],
    ["file", flags, undefined, undefined, undefined],
    ["file", flags, undefined, undefined, "f"],
    ["socket", 0, undefined, undefined, undefined],
  ]);
}, { only: "libc", ignore: !root });

testHosts("what cannot be read into a tree is reported", (directory, libc) => {
  // An ACL that lets user 1 read, in the kernel's encoding.
  const acl =
    "0x0200000001000600ffffffff020004000100000004000400ffffffff10000400ffffffff20000400ffffffff";
  sh(
    directory,
    `mkdir d; touch a x $'\\xff'; setfattr -n user.k -v 1 d x
    setfattr -n system.posix_acl_access -v ${acl} a`,
  );
  const losses = [];
  entries(readHostTree(directory, { onLoss: (what, path) => losses.push(`${what}: ${path}`) }));
  assert.deepEqual(
    losses,
    libc ? ["ACLs: a", "extended attributes: d", "extended attributes: x"] : [
      "any file flags, extended attributes and ACLs: ",
      "any times finer than a millisecond: ",
      "files whose names are not UTF-8: \ufffd",
    ],
  );
}, { ignore: !linux || run("sh", ["-c", "command -v setfattr"]).code !== 0 });

testHosts("the portable host reports what it cannot make", (directory) => {
  const events = [entry("p", "fifo"), ...file("\udcff"), ...file("f", { flags: 1, mtimeUs: 1 })];
  assert.deepEqual(write(directory, events), [
    "FIFOs: p",
    "files whose names are not UTF-8: \udcff",
    "times finer than a millisecond: f",
    "file flags: f",
  ]);
  assert.deepEqual(list(directory), ["f"]);
}, { only: "portable" });

testHosts(
  "an unprivileged user gets all that is allowed, and hears of the rest",
  async (directory) => {
    const foreign = { uid: 5, gid: 5, mtimeUs: 7e6 };
    const events = [
      directoryAt("", { mode: 0o500, mtimeUs: 7e6 }),
      directoryAt("d", { ...foreign, mode: 0 }),
      entry("d/c", "character", { major: 1, minor: 3 }),
      entry("d/f", "file", { attributes: { ...foreign, mode: 0o4555, flags: FileFlag.schg | 1 } }),
    ];
    Deno.chmodSync(directory, 0o777);
    const script = `const { HostTreeSink } = await load("backends/host/write_tree.ts");
    process.setgid(65534); process.setuid(65534);
    let losses;
    for (const _ of ["anew", "over itself"]) {
      losses = [];
      const sink = new HostTreeSink("out", { onLoss: (what) => losses.push(what) });
      for (const event of ${JSON.stringify(events)}) sink.accept(event);
      sink.finish();
    }
    Deno.writeTextFileSync("losses", losses.join()); console.log("done");`;
    assert.ok((await (await startScript(directory, script)).status).success);
    assert.equal(sh(directory, "cat losses"), "device nodes,owners,set-id bits,file flags,owners");
    assert.equal(sh(directory, "stat -c '%a %Y' out out/d out/d/f"), "500 7\n0 7\n555 7\n");
    assert.match(sh(directory, "lsattr out/d/f"), /^-*d/);
  },
  { only: "libc", ignore: !root },
);

testHosts("a file that changes size while it is read is an error", (directory) => {
  const path = `${directory}/f`;
  for (const [before, after] of [[10, 11], [10, 9], [MiB, MiB + 1], [3 * MiB, MiB]]) {
    Deno.writeFileSync(path, new Uint8Array(before).fill(1));
    assert.throws(() => {
      for (const _ of readHostTree(path)) Deno.truncateSync(path, after);
    }, /changed size while it was being read, read '.*\/f'/);
  }
});

testHosts("the top may be anything, and files can be skipped", (directory) => {
  sh(directory, "mkdir -p d/skipped/x; echo > d/f; ln -s d l");
  const read = (options) =>
    entries(readHostTree(`${directory}/l`, options)).map((e) => `${e.path}:${e.type}`);
  assert.deepEqual(read({ skip: ({ type }) => type === "directory" }), [":directory", "f:file"]);
  assert.deepEqual(read({ follow: false }), [":symlink"]);
  assert.throws(() => entries(readHostTree(`${directory}/none`)), { code: "ENOENT" });
});

testHosts("nothing is written outside the target", (directory) => {
  sh(directory, "mkdir outside; echo old > outside/f; chmod 600 outside/f");
  const outside = `${directory}/outside`;
  const out = `${directory}/out`;
  const state = () =>
    [outside, `${outside}/f`].map(Deno.statSync).map(({ mode, mtime }) => [mode, +mtime]) +
    [list(directory), list(outside), Deno.readTextFileSync(`${outside}/f`)].join(";");
  const open = { mode: 0o777, mtimeUs: 0 };
  const cases = [
    ["EINVAL", file("../outside/f")],
    ["EINVAL", file(`${outside}/f`)],
    ["EINVAL", file("a/../../outside/f")],
    ["EINVAL", [directoryAt("..", open)]],
    ["EINVAL", file("a\0b")],
    ["EINVAL", [link("l", "../outside/f")]],
    ["EINVAL", [link("l", `${outside}/f`)]],
    ["ENOTDIR", [link("l", "dir/f")]],
    ["ENOTDIR", file("dir/f")],
    ["ENOTDIR", [symlink("s", outside), ...file("s/f")]],
    ["ENOTDIR", [directoryAt("d", open), symlink("d", outside), ...file("d/f")]],
    ["EISDIR", [symlink("", outside)]],
    ["ENOENT", [link("l", "none")]],
    [undefined, [directoryAt("d", open), symlink("d", outside)]],
    [undefined, [directoryAt("dir", open), ...file("dir/f")]],
    [undefined, [...file("soft"), ...file("hard")]],
    [undefined, [link("l", "soft"), link("m", "hard"), link("m", "hard"), link("m", "m")]],
    [undefined, [symlink("s", `${outside}/f`), link("l", "s"), ...file("l")]],
  ];
  for (const [code, events] of cases) {
    Deno.mkdirSync(out);
    Deno.symlinkSync("../outside", `${out}/dir`);
    Deno.symlinkSync("../outside/f", `${out}/soft`);
    Deno.linkSync(`${outside}/f`, `${out}/hard`);
    const before = state();
    const attempt = () => write(out, events);
    if (code) assert.throws(attempt, { code }, JSON.stringify(events));
    else attempt();
    assert.equal(state(), before, JSON.stringify(events));
    assert.deepEqual(list(out).filter((name) => name.endsWith(".tmp")), []);
    Deno.removeSync(out, { recursive: true });
  }
  for (const next of [file("f"), [directoryAt("", open)], [link("l", "f")]]) {
    assert.throws(() => write(`${directory}/top`, [symlink("", outside), ...next]), {
      code: "ENOTDIR",
    });
    assert.equal(sh(outside, "ls; cat f"), "f\nold\n");
  }
}, { ignore: !linux });

testHosts("a file that is not completed replaces nothing and leaves nothing", (directory) => {
  sh(directory, "echo old > f; mkdir -p full/x");
  for (const name of ["f", "g"]) {
    const sink = new HostTreeSink(directory);
    for (const event of file(name)) sink.accept(event);
    sink.abort();
  }
  assert.throws(() => write(directory, file("full")), { code: "ENOTEMPTY" });
  assert.equal(sh(directory, "ls -A . full; cat f"), ".:\nf\nfull\n\nfull:\nx\nold\n");
});
