/** Runs the same random operations on the library and on node:fs, and demands the same outcomes. */
import assert from "node:assert/strict";
import host from "node:fs";
import process from "node:process";
import { inspect } from "node:util";
import { seeded } from "../../support/random.js";
import { digest, essence, MAX_DOT_DOTS, Operations } from "./operations.js";

/** No walk can climb out of this many directories: Linux follows 40 symlinks at most. */
const PADDING = "/p".repeat((40 + 2) * MAX_DOT_DOTS);
const STEPS_PER_LISTING = 10;
const STEPS_PER_REOPEN = 250;
const MODES = [0o777, 0o777, 0o755, 0o775, 0o700, 0o666, 0o644, 0o070, 0o555, 0o2777, 0o6755];

const USERS = [
  { uid: 0, gid: 0, groups: [] },
  { uid: 1001, gid: 2001, groups: [] },
  { uid: 1002, gid: 2002, groups: [2001] },
];

/**
 * `directory` is an empty one on the host; the library gets the same path, so that messages and
 * absolute symlinks agree too. `severalUsers` needs root. Returns how often each outcome came up.
 */
export function runModel(library, { type, seed, steps, directory, severalUsers }) {
  const root = directory + PADDING;
  const me = { uid: process.getuid(), gid: process.getgid(), groups: process.getgroups() };
  const users = severalUsers ? USERS : [me];
  const modes = me.uid !== 0 ? [0o777, 0o755, 0o700] : [...MODES, ...stickyModes()];
  const operations = new Operations(seeded(seed), root, modes, users);
  const options = { type, ...me, umask: 0o002 };
  process.umask(options.umask);

  let device = new library.SparseDevice(2 ** 30);
  let fs = library.format(device, options);
  for (const side of [host, fs]) {
    side.mkdirSync(root, { recursive: true });
    side.chmodSync(directory, 0o755);
    side.chmodSync(root, 0o777);
  }
  const mountAll = () => new Map(users.map((user) => [user, fs.mount(fs.inodes.name, user)]));
  let mounts = mountAll();
  const snapshots = new Map();
  const tally = {};

  for (let step = 1; step <= steps; step++) {
    const { name, args, user, run } = operations.next();
    const expected = onAnyKernel(
      outcome(() => severalUsers ? as(user, () => run(host, 0)) : run(host, 0)),
    );
    const actual = outcome(() => run(mounts.get(user), 1));
    const where = `seed ${seed}, step ${step}`;
    compare(actual, expected, () => `${where}: uid ${user.uid} ${name} ${show(args, root)}`);
    tally[expected.code ?? "ok"] = (tally[expected.code ?? "ok"] ?? 0) + 1;

    if (step % STEPS_PER_LISTING === 0) operations.known = list(host, root);
    if (step % STEPS_PER_REOPEN !== 0 && step !== steps) continue;

    const tree = describe(host, directory);
    snapshots.set(fs.snapshot(`step-${step}`), tree);
    for (const { fds } of operations.open.splice(0)) host.closeSync(fds[0]);
    // The copy holds what a power cut now would leave, files unlinked while open included.
    device = device.clone();
    fs.unmount();
    fs = library.open(device, options);
    mounts = mountAll();
    if (step % (2 * STEPS_PER_REOPEN) === 0) fs.cleanup();
    compare(fs.check().problems, [], () => `${where}: check`);
    compare(describe(fs, directory), tree, () => `${where}: the tree after reopening`);
  }
  for (const [name, tree] of snapshots) {
    compare(describe(fs.mount(name), directory), tree, () => `seed ${seed}: snapshot ${name}`);
  }
  return tally;
}

/** Linux can be set to refuse more than POSIX does in a sticky directory. */
function stickyModes() {
  const isOn = (name) => host.readFileSync(`/proc/sys/fs/protected_${name}`, "utf8").trim() !== "0";
  return isOn("regular") || isOn("symlinks") ? [0o1755] : [0o1777, 0o1777];
}

/** With an effective uid other than 0, the kernel grants this process no privilege. */
function as({ uid, gid, groups }, run) {
  process.setgroups(groups);
  process.setegid(gid);
  process.seteuid(uid);
  try {
    return run();
  } finally {
    process.seteuid(0);
    process.setegid(0);
  }
}

function outcome(run) {
  try {
    return { result: run() };
  } catch (error) {
    const { code, errno, syscall, path, dest, message } = error;
    if (!code) throw error;
    return { code, errno, syscall, path, dest, message };
  }
}

/**
 * Renaming a file to `ancestor/` is wrong twice over, and newer kernels name the other fault. The
 * library must answer as the older ones do.
 */
function onAnyKernel(expected) {
  const { code, syscall, path, dest } = expected;
  const isAmbiguous = syscall === "rename" && code === "ENOTEMPTY" &&
    (path.endsWith("/") || dest.endsWith("/")) &&
    !host.lstatSync(path.replace(/\/+$/, "")).isDirectory();
  if (!isAmbiguous) return expected;
  const message = `ENOTDIR: not a directory, rename '${path}' -> '${dest}'`;
  return { ...expected, code: "ENOTDIR", errno: -20, message };
}

function compare(actual, expected, context) {
  try {
    assert.deepEqual(actual, expected);
  } catch (error) {
    throw new Error(`${context()}\n${error.message}`);
  }
}

function show(args, root) {
  return inspect(args, { maxArrayLength: 4, breakLength: Infinity }).replaceAll(root, "~");
}

function list(fs, directory) {
  return fs.readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const file = { path: `${directory}/${entry.name}`, isParent: !entry.isFile() };
    return entry.isDirectory() ? [file, ...list(fs, file.path)] : [file];
  });
}

function describe(fs, directory) {
  const firstNames = new Map();
  return list(fs, directory).map(({ path }) => {
    const stats = fs.lstatSync(path);
    if (!firstNames.has(stats.ino)) firstNames.set(stats.ino, path);
    const contents = stats.isFile()
      ? digest(fs.readFileSync(path))
      : stats.isSymbolicLink() && fs.readlinkSync(path);
    return { path, sameAs: firstNames.get(stats.ino), contents, ...essence(stats) };
  });
}
