import { encodeName } from "../../core/fs/names.ts";
import { seeded } from "../support/random.js";

/** A small tree with one of everything. Commands in commands.js name its files. */
export function fillSample(fs) {
  const random = seeded(1);
  const make = (directory, name, type, more) => fs.create(directory, name, { type, ...more });
  const file = (directory, name, bytes, offset = 0) => {
    const ino = make(directory, name, "file");
    fs.write(ino, offset, bytes);
    return ino;
  };
  const [etc, many] = ["etc", "many"].map((name) => make(fs.root, name, "directory"));
  const deep = make(make(etc, "sub", "directory"), "deep", "directory");
  fs.link(file(etc, "motd", encodeName("hello\n")), deep, "linked");
  file(etc, "n".repeat(100), random.bytes(600));
  file(fs.root, "text", random.text(70_000));
  file(fs.root, "noise", random.bytes(3000));
  const sparse = file(fs.root, "sparse", random.text(100));
  for (const block of [3, 17, 18, 40, 1 << 20]) fs.write(sparse, block * 65536, random.text(900));
  for (let i = 0; i < 12; i++) file(many, `f${i}`, random.text(20));
  make(fs.root, "out", "symlink", { target: "../outside" });
  make(fs.root, "abs", "symlink", { target: "/proc/self/cwd/outside" });
  make(etc, "far", "symlink", { target: `${"./".repeat(300)}motd` });
  make(etc, "fifo", "fifo");
  make(fs.root, "empty", "directory");
}

/** What sets the present apart from a snapshot. */
export function changeSample(fs) {
  const inoOf = (directory, name) => fs.lookup(directory, name).ino;
  fs.write(inoOf(inoOf(fs.root, "etc"), "motd"), 0, encodeName("changed\n"));
  fs.write(inoOf(fs.root, "text"), 100, encodeName("changed"));
  fs.unlink(inoOf(fs.root, "many"), "f3");
}

/** Options under which a sample comes out the same every time, so that a case can be replayed. */
export function fixedClock() {
  let now = 1_700_000_000_000_000;
  return { clock: () => now += 1000 };
}
