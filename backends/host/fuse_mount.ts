/** Makes and removes FUSE mounts: by system call for root, and through fusermount3 for the rest. */
import { FsError, hasCode, UnsupportedError } from "../../core/fs/errors.ts";
import { encodeName } from "../../core/fs/names.ts";
import { host } from "./host.ts";
import { C, check, libc } from "./libc.ts";
import { mountLibc } from "./libc_mount.ts";
import { UnixSocket } from "./unix_socket.ts";

const DEVICE = "/dev/fuse";
const HELPER = "fusermount3";
const F_SETFL = 4;
const MS_REMOUNT = 32;
const MNT_DETACH = 2;
const UMOUNT_NOFOLLOW = 8;

/** The options that the kernel takes as flags of any mount. */
const MOUNT_FLAGS: Readonly<Record<string, number>> = {
  ro: 1,
  nosuid: 2,
  nodev: 4,
  noexec: 8,
  sync: 16,
  dirsync: 128,
  noatime: 1024,
};

export interface FuseMount {
  source: string;
  mountPoint: string;
  /** What follows `fuse.` in the mount's type. */
  subtype: string;
  /** Names from `MOUNT_FLAGS`, `allow_other` and `default_permissions`. */
  options: readonly string[];
}

export function terminated(text: string): Uint8Array<ArrayBuffer> {
  return encodeName(`${text}\0`) as Uint8Array<ArrayBuffer>;
}

/** Returns the descriptor on which the kernel's requests arrive. Reading it does not wait. */
export function mountFuse(mount: FuseMount): number {
  const calls = mountLibc();
  if (!host.stat(DEVICE)) {
    throw new UnsupportedError(`there is no ${DEVICE}; mounting needs the kernel's FUSE module`);
  }
  const fd = host.uid() === 0 ? mountAsRoot(mount) : mountThroughHelper(mount);
  calls.fcntl(fd, F_SETFL, C.O_NONBLOCK);
  return fd;
}

/** Replaces the flags of a mount. Only root can. */
export function remountFuse(mountPoint: string, options: readonly string[]): void {
  const flags = BigInt(MS_REMOUNT | flagsOf(options));
  const path = terminated(mountPoint);
  check("mount", mountPoint, () => mountLibc().mount(null, path, null, flags, null));
}

/** With `lazy`, a mount that is in use leaves the tree now, and ends with its last user. */
export function unmountFuse(mountPoint: string, lazy: boolean): void {
  try {
    if (host.uid() !== 0) return runHelper([lazy ? "-uz" : "-u", "--", mountPoint]);
    const flags = UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0);
    check("umount", mountPoint, () => mountLibc().umount2(terminated(mountPoint), flags));
  } catch (error) {
    if (!hasCode(error, "EBUSY")) throw error;
    throw new FsError("EBUSY", `${mountPoint} is in use; stop what uses it, or unmount with -l`);
  }
}

/** For the process that serves the mount: has the kernel hand over its changed pages. */
export async function syncOwnMount(mountPoint: string): Promise<void> {
  const calls = mountLibc();
  const fd = await calls.openLater(terminated(mountPoint), C.O_CLOEXEC);
  if (fd < 0) return;
  await calls.syncfsLater(fd);
  await calls.closeLater(fd);
}

/**
 * For the process that serves the mount: has the kernel treat and list it as read-only. The kernel
 * refuses unless we are root and no file in it is open for writing.
 */
export async function freezeOwnMount(
  mountPoint: string,
  options: readonly string[],
): Promise<void> {
  const flags = BigInt(MS_REMOUNT | flagsOf([...options, "ro"]));
  await mountLibc().mountLater(null, terminated(mountPoint), null, flags, null);
}

/** For the process that serves the mount: a lazy unmount, during which it can still answer. */
export async function detachOwnMount(mountPoint: string): Promise<void> {
  if (host.uid() === 0) {
    await mountLibc().umountLater(terminated(mountPoint), UMOUNT_NOFOLLOW | MNT_DETACH);
  } else await new Deno.Command(HELPER, { args: ["-uz", "--", mountPoint] }).output();
}

function flagsOf(options: readonly string[]): number {
  return options.reduce(
    (sum, option) => sum | (Object.hasOwn(MOUNT_FLAGS, option) ? MOUNT_FLAGS[option] : 0),
    0,
  );
}

function mountAsRoot({ source, mountPoint, subtype, options }: FuseMount): number {
  const how = C.O_RDWR | C.O_CLOEXEC;
  const fd = check("open", DEVICE, () => libc.openat(C.AT_FDCWD, terminated(DEVICE), how, 0));
  const data = [`fd=${fd}`, "rootmode=40000", "user_id=0", `group_id=${host.gid()}`]
    .concat(options.filter((option) => !Object.hasOwn(MOUNT_FLAGS, option)));
  const [from, to, type, text] = [source, mountPoint, `fuse.${subtype}`, data.join(",")]
    .map(terminated);
  try {
    const flags = BigInt(flagsOf(options));
    check("mount", mountPoint, () => mountLibc().mount(from, to, type, flags, text));
    return fd;
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}

function mountThroughHelper({ source, mountPoint, subtype, options }: FuseMount): number {
  const [ours, theirs] = UnixSocket.inheritedPair();
  try {
    const all = [...options, `subtype=${subtype}`, `fsname=${source.replace(/[\\,]/g, "\\$&")}`];
    runHelper(["-o", all.join(","), "--", mountPoint], { _FUSE_COMMFD: `${theirs.fd}` });
    const fd = ours.receive(new Uint8Array(1))?.fd;
    if (fd === undefined) throw new FsError("EIO", `${HELPER} did not hand over ${DEVICE}`);
    return fd;
  } finally {
    ours.close();
    theirs.close();
  }
}

function runHelper(args: string[], env: Record<string, string> = {}): void {
  let result: Deno.CommandOutput;
  try {
    result = new Deno.Command(HELPER, { args, env: { ...env, LC_ALL: "C" } }).outputSync();
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    throw new UnsupportedError(`without root, mounts need ${HELPER}, from the package fuse3`);
  }
  if (result.success) return;
  const reason = new TextDecoder().decode(result.stderr).trim().split("\n")[0];
  throw new FsError(/busy$/.test(reason) ? "EBUSY" : "EPERM", reason || `${HELPER} failed`);
}
