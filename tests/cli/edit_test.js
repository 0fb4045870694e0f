/** cp, mv, rm, mkdir, ln and diff. Their corner cases are in tests/tree. */
import assert from "node:assert/strict";
import { FileDevice } from "../../backends/devices/file.ts";
import { openDevice } from "../../backends/devices/open_device.ts";
import { createVolume, openVolume } from "../../core/formats.ts";
import { resolvePath } from "../../core/fs/paths.ts";
import { linux, sh } from "../backends/support.js";
import { hammerfs, launcher } from "../support/cli.js";
import { withTemp } from "../support/temp.js";
import { assertClean, readAll, treeOf } from "../support/workload.js";

/** Runs `body` beside two empty images, a.img and b.img. */
function test(name, body) {
  Deno.test(name, { ignore: !linux }, () =>
    withTemp((cwd) => {
      for (const image of ["a.img", "b.img"]) {
        createVolume([FileDevice.create(`${cwd}/${image}`, 40 << 20)]).close();
      }
      const expect = (line, code = 0, stdout = "", stderr = "") => {
        const result = hammerfs(line.split(" "), { cwd });
        assert.deepEqual([result.code, result.stdout, result.stderr], [code, stdout, stderr], line);
      };
      const fails = (line, ...errors) =>
        expect(line, 1, "", errors.map((error) => `hammerfs: ${error}\n`).join(""));
      const inside = (use) => {
        const volume = openVolume([openDevice(`${cwd}/a.img`)]);
        try {
          assertClean(volume);
          const fs = volume.mount();
          return use(fs, (path) => resolvePath(fs, path, { follow: false }).ino, volume);
        } finally {
          volume.close();
        }
      };
      const paths = () => inside((fs) => Object.keys(treeOf(fs)).sort().join(" "));
      const text = (path) => inside((fs, at) => new TextDecoder().decode(readAll(fs, at(path))));
      body({ cwd, shell: (script) => sh(cwd, script), expect, fails, inside, paths, text });
    }));
}

test("cp -a takes a tree in, across and out unchanged", ({ shell, expect }) => {
  shell(`mkdir -p t/d; cd t; seq 99999 > d/n; ln d/n twin; ln -s d link; mkfifo p; echo > $'\\xff'
    chmod 2750 d; find . -exec touch -h -d @99.000001 {} +`);
  expect("cp -a t a.img");
  expect("cp -Rp a.img b.img/all");
  expect("cp -aT b.img/all/t out");
  const listing = (top) =>
    shell(`cd ${top}; find . -printf '%p %y %m %n %T@ %l\\n' | sort; cksum twin`);
  assert.equal(listing("out"), listing("t"));
});

test("cp names, replaces and spares files", ({ shell, expect, fails, paths, text }) => {
  shell("echo one > f; echo two > g; mkdir d; echo host > d/f; chmod 600 d/f; mkfifo p");
  expect("cp -v f g a.img/", 0, "f -> a.img/f\ng -> a.img/g\n");
  expect("cp -n g a.img/f");
  assert.equal(text("f"), "one\n");
  expect("cp a.img/f a.img/g d");
  assert.equal(shell("cat d/f d/g; stat -c %a d/f"), "one\ntwo\n600\n");
  fails(
    "cp none d a.img/none a.img/f a.img",
    "none: no such file or directory",
    "d: is a directory; copy it with -r",
    "a.img/none: no such file or directory",
    "a.img/f: is the same file as a.img/f",
  );
  fails("cp f g a.img/f", "a.img/f: not a directory");
  fails("cp f typo.img/f", "f: neither it nor typo.img/f is inside an image");
  fails("cp -f a.img/f p", "p: is a special file; use cat to write to it");
  expect("cp -r p a.img");
  expect("cp -f g a.img/p");
  assert.deepEqual([paths(), text("p")], ["/f /g /p", "two\n"]);
});

test("cp neither swallows nor overwrites its own image", ({ shell, expect, fails, inside, paths }) => {
  shell("rm b.img; echo > f");
  expect("cp -r . a.img");
  assert.equal(paths(), "/f");
  inside((fs) => fs.rename(fs.root, "f", fs.root, "a.img"));
  fails("cp -r a.img/ .", "./a.img: is the image that is being copied from");
  assert.equal(paths(), "/a.img");
});

test("a copy that does not fit leaves the old file", ({ shell, expect, fails, paths, text }) => {
  shell("echo old > f; head -c 40M /dev/urandom > big");
  expect("cp f a.img");
  fails("cp big a.img/f", "a.img/f: no space left on device");
  assert.deepEqual([paths(), text("f")], ["/f", "old\n"]);
});

test("mkdir, ln, mv and rm edit an image", ({ expect, fails, inside, paths }) => {
  expect("mkdir -p -m 700 a.img/d/e a.img/d a.img/x");
  fails("mkdir -m u+x a.img/y", "'u+x' is not a mode; write one in octal, like 755");
  expect("ln -s d a.img/l");
  expect("ln -sfn x a.img/l");
  expect("ln a.img/l a.img/d");
  inside((fs, at) => {
    assert.deepEqual([fs.stat(at("d/e")).mode, fs.readlink(at("l")), at("d/l")], [
      0o700,
      "x",
      at("l"),
    ]);
    fs.create(at("d/e"), "fixed", { type: "file", flags: 2 });
  });
  expect("mv -v a.img/d a.img/x", 0, "a.img/d -> a.img/x/d\n");
  expect("mv -nT a.img/x/d a.img/l");
  fails(
    "mv a.img/x a.img/x/d",
    "cannot move a.img/x to a.img/x/d: a directory cannot be moved into itself",
  );
  fails(
    "mv a.img/l b.img",
    "a.img/l: is not in the same image and PFS as the target; use cp -a, then rm",
  );
  assert.equal(paths(), "/l /x /x/d /x/d/e /x/d/e/fixed /x/d/l");
  fails(
    "rm -d a.img/none a.img/x a.img a.img/l",
    "a.img/none: no such file or directory",
    "a.img/x: directory not empty",
    "a.img: '.', '..' and the root cannot be removed",
  );
  const refusal = "hammerfs: a.img/x/d/e/fixed: operation not permitted\n";
  expect("rm -rfv a.img/none a.img/x", 1, "a.img/x/d/l\n", refusal);
  assert.equal(paths(), "/x /x/d /x/d/e /x/d/e/fixed");
});

test("diff exits with 0, 1 or 2", ({ cwd, expect, inside }) => {
  expect("diff a.img b.img");
  inside((fs, _, volume) => {
    const file = fs.create(fs.root, "f", { type: "file" });
    fs.create(fs.root, "gone", { type: "fifo" });
    volume.snapshot(fs.name, "old");
    fs.setAttributes(file, { mode: 0o600, uid: 3 });
    fs.unlink(fs.root, "gone");
    fs.create(fs.root, "new", { type: "directory" });
  });
  expect("diff a.img@old a.img", 1, "M f (mode, owner)\n- gone\n+ new/\n");
  const { code, stdout } = hammerfs(["diff", "--json", "a.img@old/f", "a.img/f"], { cwd });
  const difference = { path: ".", change: "changed", type: "file", aspects: ["mode", "owner"] };
  assert.deepEqual([code, JSON.parse(stdout)], [1, [difference]]);
  expect("diff a.img a.img/none", 2, "", "hammerfs: a.img/none: no such file or directory\n");
});

test("an argument may hold bytes that are not UTF-8", ({ shell, paths }) => {
  shell(`${launcher.map((word) => `'${word}'`).join(" ")} mkdir a.img/$'caf\\xe9'`);
  assert.equal(paths(), "/caf\udce9");
});
