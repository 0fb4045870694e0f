/** What the comparison with Linux cannot show: BSD's flags, access(2) and device nodes. */
import assert from "node:assert/strict";
import { FORMATS } from "../../support/formats.js";

const CHANGES = {
  overwrite: (fs) => fs.writeFileSync("/d/f", "new"),
  append: (fs) => fs.appendFileSync("/d/f", "new"),
  truncate: (fs) => fs.truncateSync("/d/f"),
  chmod: (fs) => fs.chmodSync("/d/f", 0o600),
  chown: (fs) => fs.chownSync("/d/f", 1, 1),
  utimes: (fs) => fs.utimesSync("/d/f", 1, 1),
  link: (fs) => fs.linkSync("/d/f", "/link"),
  unlink: (fs) => fs.unlinkSync("/d/f"),
  rename: (fs) => fs.renameSync("/d/f", "/moved"),
  replace: (fs) => fs.renameSync("/other", "/d/f"),
  create: (fs) => fs.mkdirSync("/d/new"),
  removeTree: (fs) => fs.rmSync("/d", { recursive: true }),
};

function codeOf(run) {
  try {
    run();
    return "ok";
  } catch (error) {
    return error.code;
  }
}

for (const { test, createMemoryFs } of FORMATS) {
  for (
    const [path, flags, allowed] of [
      ["/d/f", "uchg schg", "create"],
      ["/d/f", "uappnd sappnd", "append create"],
      ["/d/f", "uunlnk sunlnk", "overwrite append truncate chmod chown utimes link create"],
      ["/d", "uchg", "overwrite append truncate chmod chown utimes link"],
      ["/d", "uappnd", "overwrite append truncate chmod chown utimes link create"],
    ]
  ) {
    test(`${flags} on ${path} lets even root only: ${allowed}`, () => {
      for (const flag of flags.split(" ")) {
        const flagged = createMemoryFs({ files: { "/d/f": "old", "/other": "" } });
        flagged.chflagsSync(path, flag);
        for (const [name, change] of Object.entries(CHANGES)) {
          const fs = flagged.fork();
          const expected = allowed.split(" ").includes(name) ? "ok" : "EPERM";
          assert.equal(codeOf(() => change(fs)), expected, name);
          if (expected === "ok") continue;
          assert.deepEqual(fs.toJSON(), flagged.toJSON());
          fs.chflagsSync(path, 0);
          change(fs);
        }
      }
    });
  }

  test("a flag binds descriptors that are already open", () => {
    const fs = createMemoryFs({ files: { f: "old" } });
    const fd = fs.openSync("/f", "r+");
    fs.chflagsSync("/f", "uappnd");
    const writes = () => [0, 3].map((at) => codeOf(() => fs.writeSync(fd, "x", at)));
    assert.deepEqual(writes(), ["EPERM", "ok"]);
    fs.chflagsSync("/f", "uchg");
    assert.deepEqual(writes(), ["EPERM", "EPERM"]);
    assert.equal(codeOf(() => fs.ftruncateSync(fd)), "EPERM");
  });

  test("an owner sets the user flags, and only root the system flags", () => {
    const user = createMemoryFs({ uid: 5, files: { f: "" } });
    const [root, stranger] = [0, 6].map((uid) => user.mount("DATA", { uid }));
    const set = (fs, flags) => codeOf(() => fs.chflagsSync("/f", flags));
    assert.deepEqual(
      [set(user, "uchg"), set(stranger, 0), set(user, "schg"), set(root, "schg"), set(user, 0)],
      ["ok", "EPERM", "EPERM", "ok", "EPERM"],
    );
    assert.deepEqual([set(user, "schg,nodump"), set(root, 0)], ["EPERM", "ok"]);
  });

  test("access takes the owner's, the group's or the others' bits, and only those", () => {
    const root = createMemoryFs({ files: { f: "" } });
    root.chownSync("/f", 5, 50);
    root.chmodSync("/f", 0o421);
    const granted = (user) =>
      [4, 2, 1].filter((bit) =>
        codeOf(() => root.mount("DATA", user).accessSync("/f", bit)) === "ok"
      );
    const users = [{ uid: 5, gid: 50 }, { uid: 6, groups: [50] }, { uid: 6 }, { uid: 0 }];
    assert.deepEqual(users.map(granted), [[4], [2], [1], [4, 2, 1]]);
    root.chmodSync("/f", 0o666);
    assert.deepEqual(granted({ uid: 0 }), [4, 2]);
  });

  test("mknod makes special files, and devices only for root", () => {
    const user = createMemoryFs({ uid: 5 });
    const root = user.mount("DATA", { uid: 0 });
    const { S_IFCHR, S_IFIFO, S_IFDIR } = root.constants;
    user.mknodSync("/fifo", S_IFIFO | 0o666);
    assert.equal(codeOf(() => user.mknodSync("/tty", S_IFCHR | 0o666, 4, 300)), "EPERM");
    root.mknodSync("/tty", S_IFCHR | 0o666, 4, 300);
    const { mode, rdev } = user.statSync("/tty");
    assert.deepEqual([mode, rdev], [S_IFCHR | 0o644, 0x10042c]);
    assert.ok(user.readdirSync("/", { withFileTypes: true })[0].isFIFO());
    assert.equal(codeOf(() => user.readFileSync("/fifo")), "ENXIO");
    assert.equal(codeOf(() => user.cpSync("/fifo", "/copy")), "ERR_FS_CP_FIFO_PIPE");
    assert.equal(codeOf(() => root.mknodSync("/d", S_IFDIR)), "EPERM");
    assert.deepEqual(root.check().problems, []);
  });

  test("a refused copyFile leaves its destination whole", () => {
    const root = createMemoryFs({ files: { from: "new", to: "old", d: null } });
    root.chmodSync("/to", 0o666);
    assert.equal(codeOf(() => root.copyFileSync("/d", "/to")), "EISDIR");
    assert.equal(
      codeOf(() => root.mount("DATA", { uid: 5 }).copyFileSync("/from", "/to")),
      "EPERM",
    );
    assert.equal(root.readFileSync("/to", "utf8"), "old");
  });

  test("a user's copy loses the set-id bits only if bytes are written to it", () => {
    const fs = createMemoryFs({ uid: 5, files: { empty: "", full: "x" } });
    const modes = ["/empty", "/full"].map((path) => {
      fs.chmodSync(path, 0o6755);
      fs.copyFileSync(path, "/copy");
      return fs.statSync("/copy").mode & 0o7777;
    });
    assert.deepEqual(modes, [0o6755, 0o755]);
  });
}
