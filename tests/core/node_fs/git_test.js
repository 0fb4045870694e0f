import assert from "node:assert/strict";
import git from "isomorphic-git";
import { hammerfs } from "../../support/cli.js";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";
import { run, runs } from "./programs.js";
import { FORMATS } from "../../support/formats.js";

const dir = "/repo";
const author = { name: "A. Tester", email: "tester@example.org" };
const blob = seeded(1).bytes(200_000);

async function makeRepository(createMemoryFs) {
  const fs = createMemoryFs({
    files: { repo: { "README": "one\n", "src": { "blob.bin": blob, "run.sh": "#!/bin/sh\n" } } },
  });
  fs.chmodSync("/repo/src/run.sh", 0o755);
  fs.symlinkSync("src/run.sh", "/repo/run");
  await git.init({ fs, dir, defaultBranch: "main" });
  await git.add({ fs, dir, filepath: "." });
  await git.commit({ fs, dir, author, message: "first" });

  await git.branch({ fs, dir, ref: "topic", checkout: true });
  fs.writeFileSync("/repo/README", "second\n");
  fs.rmSync("/repo/src/blob.bin");
  await git.add({ fs, dir, filepath: "README" });
  await git.remove({ fs, dir, filepath: "src/blob.bin" });
  await git.commit({ fs, dir, author, message: "second" });
  await git.checkout({ fs, dir, ref: "main" });
  return fs;
}

for (const { test, createMemoryFs } of FORMATS) {
  test("isomorphic-git runs init, add, commit, checkout and log", async () => {
    const fs = await makeRepository(createMemoryFs);
    assert.equal(fs.readFileSync("/repo/README", "utf8"), "one\n");
    assert.ok(fs.readFileSync("/repo/src/blob.bin").equals(blob));
    const log = await git.log({ fs, dir, ref: "topic" });
    assert.deepEqual(log.map(({ commit }) => commit.message), ["second\n", "first\n"]);
    assert.deepEqual(fs.check().problems, []);
  });

  test("git accepts the repository extracted from the saved image", {
    ignore: !runs("git"),
  }, () =>
    withTemp(async (temp) => {
      (await makeRepository(createMemoryFs)).save(`${temp}/disk.img`);
      const { code, stderr } = await hammerfs(["extract", `${temp}/disk.img/repo`, `${temp}/repo`]);
      assert.equal(code, 0, stderr);
      const realGit = (...args) =>
        run("git", ["-c", "safe.directory=*", ...args], { cwd: `${temp}/repo` });
      assert.equal(realGit("fsck", "--full", "--strict"), "");
      assert.equal(realGit("log", "--format=%s", "topic"), "second\nfirst\n");
      assert.equal(realGit("status", "--porcelain"), "");
    }));
}
