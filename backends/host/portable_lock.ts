/**
 * The writer's lock without libc. Wherever it can be had it is the kernel's `flock`, which the
 * other host also takes and which no crash can leave behind.
 */
import { fs, nativePath, onDeno, onWindows } from "./node.ts";

type Unlock = () => void;

/** The BSD flag that makes `open` take the lock. */
const O_EXLOCK = 0x20;

/** Undefined if another writer holds the lock. `fd` is the open file at `path`. */
export function takeLock(path: string, fd: number): Unlock | undefined {
  // The kernel's locks on Windows would shut out readers too.
  if (onWindows()) return lockByFile(path, fd);
  if (onDeno) return lockByDeno(path);
  return globalThis.process.platform === "darwin" ? lockByOpen(path) : lockByCommand(path, fd);
}

/** NFS grants an exclusive lock only to a descriptor that can write, so that kind is tried first. */
function openToLock<T>(open: (write: boolean) => T): T {
  try {
    return open(true);
  } catch (error) {
    if (!["EACCES", "EROFS", "EPERM"].includes(codeOf(error) as string)) throw error;
    return open(false);
  }
}

function lockByDeno(path: string): Unlock | undefined {
  const file = openToLock((write) => Deno.openSync(path, { read: true, write }));
  let locked = false;
  try {
    locked = file.tryLockSync(true);
  } finally {
    if (!locked) file.close();
  }
  return locked ? () => file.close() : undefined;
}

function lockByOpen(path: string): Unlock | undefined {
  try {
    const { O_NONBLOCK, O_RDWR } = fs().constants;
    const fd = openToLock((write) =>
      fs().openSync(nativePath(path), O_EXLOCK | O_NONBLOCK | (write ? O_RDWR : 0))
    );
    return () => fs().closeSync(fd);
  } catch (error) {
    if (codeOf(error) === "EAGAIN") return undefined;
    throw error;
  }
}

/** A lock belongs to the open file, so it outlives the flock(1) that took it. */
function lockByCommand(path: string, fd: number): Unlock | undefined {
  const { spawnSync } = globalThis.process.getBuiltinModule("node:child_process");
  const { status } = spawnSync("flock", ["-xn", "0"], { stdio: [fd, "ignore", "ignore"] });
  if (status === 1) return undefined;
  return status === 0 ? () => {} : lockByFile(path, fd);
}

/**
 * A file beside the image, which holds the id of the writer's process. It is named after the
 * image's inode, and so still counts after a rename.
 */
function lockByFile(path: string, fd: number): Unlock | undefined {
  const { ino } = fs().fstatSync(fd, { bigint: true });
  const lock = fs().realpathSync(nativePath(path)).replace(/[^\\/]*$/, `.hammerfs-${ino}.lock`);
  try {
    fs().writeFileSync(lock, String(globalThis.process.pid), { flag: "wx" });
    return () => fs().rmSync(lock, { force: true });
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  }
  if (!hasEnded(Number(fs().readFileSync(lock, "utf8")))) return undefined;
  fs().rmSync(lock, { force: true });
  return lockByFile(path, fd);
}

function hasEnded(pid: number): boolean {
  try {
    if (pid > 0) globalThis.process.kill(pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === "ESRCH";
  }
}

function codeOf(error: unknown): unknown {
  return (error as { code?: unknown }).code;
}
