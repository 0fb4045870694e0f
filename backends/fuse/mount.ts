/** Mounts a location, or changes the options of a mount. */
import { FsError, InputError } from "../../core/fs/errors.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import { remountFuse } from "../host/fuse_mount.ts";
import { host } from "../host/host.ts";
import { mountLibc } from "../host/libc_mount.ts";
import { isOurs, readMountTable } from "../host/mount_table.ts";
import { launcherForNode } from "../host/program.ts";
import type { AccessOptions, Location } from "../images/access.ts";
import { parseUnmounted } from "../images/location.ts";
import { runCommand } from "./by_command.ts";
import { type Description, reach, tryToReachOwn } from "./channel.ts";
import { infoOf, type MountInfo, mountOn, notMounted } from "./mounted.ts";
import {
  kernelOptions,
  type MountOptions,
  parseMountOptions,
  parseTid,
  splitMountOptions,
} from "./options.ts";
import { resolveMount } from "./mount_spec.ts";
import { serveInForeground, startServer } from "./serve.ts";

/** The options of `mount`. */
export interface MountingOptions extends AccessOptions {
  /** Options as mount(8) takes them after `-o`, such as `"noexec,commit=1"`. */
  options?: string | readonly string[];
  /** Pass over those of `options` that are unknown. */
  sloppy?: boolean;
  /** The same as the option `ro`. */
  readOnly?: boolean;
  /** HAMMER: show the file system as of this transaction id, read-only. */
  asOf?: bigint | string;
  /** Refuse a file system of the other format. */
  type?: FormatName;
  /** Change the options of what is mounted on the directory. The location is then not used. */
  update?: boolean;
  /**
   * Make this process the server, and return when the mount has ended. It changes its working
   * directory to the root, ends the mount on SIGINT and SIGTERM, and must never use the mount itself.
   */
  foreground?: boolean;
  /** Check the arguments, and mount nothing. */
  dryRun?: boolean;
}

/**
 * Mounts an image, one of its PFSs or snapshots, or a directory in it, and returns when the mount is
 * ready. It outlasts this process. `@LABEL` alone is that PFS of a HAMMER2 image that is mounted.
 * Root needs only /dev/fuse, and other users also need fusermount3.
 *
 * Returns the new mount, or undefined after `update`, `foreground` or `dryRun`.
 */
export async function mount(
  location: string,
  directory: string,
  options: MountingOptions = {},
): Promise<MountInfo | undefined> {
  const items = optionItems(options);
  const wanted = parseMountOptions(items);
  const launcher = launcherForNode();
  if (launcher && !options.foreground && !options.dryRun) {
    const flags = { options: items, partition: options.partition };
    const name = options.type ? `mount_${options.type}` : "mount";
    await runCommand([launcher, name], flags, [location, directory], options);
    return wanted.remount ? undefined : infoOn(directory);
  }
  mountLibc();
  if (wanted.remount) return options.dryRun ? undefined : void await update(directory, wanted);
  if (location === "") throw new InputError("name an image, and a directory to mount it on");
  const spec = {
    ...resolveMount(await locate(location), directory, wanted, options),
    type: options.type,
  };
  if (options.dryRun) return undefined;
  if (options.foreground) return void await serveInForeground(spec, options);
  await startServer(spec, options);
  return infoOn(spec.mountPoint);
}

/** All that was asked for, in the words of `-o`. */
function optionItems(given: MountingOptions): string[] {
  const { options = [], sloppy, readOnly, update, asOf, header, dedup, alwaysCompress } = given;
  const items = splitMountOptions([options].flat(), sloppy);
  if (readOnly) items.push("ro");
  if (update) items.push("remount");
  if (asOf !== undefined) {
    items.push(`asof=${parseTid(typeof asOf === "bigint" ? `0x${asOf.toString(16)}` : asOf)}`);
  }
  if (header !== undefined) items.push(`header=${header}`);
  if (dedup === false) items.push("nodedup");
  if (alwaysCompress) items.push("always_compress");
  return items;
}

function infoOn(directory: string): MountInfo | undefined {
  const made = mountOn(directory);
  return made && infoOf(made);
}

async function locate(text: string): Promise<Location> {
  if (!text.startsWith("@") || host.stat(text)) return parseUnmounted(text);
  const pfs = text.slice(1);
  for (const mount of readMountTable().filter(isOurs)) {
    const found = await tryToReachOwn(mount)?.askOnce<Description>({ do: "describe" });
    if (!found?.pfs.includes(pfs)) continue;
    return { text, volumes: [...found.volumes], pfs, path: "/", bare: false };
  }
  throw new FsError("ENOENT", `no mounted HAMMER2 file system has a PFS named '${pfs}'`);
}

async function update(directory: string, options: MountOptions): Promise<void> {
  const mount = mountOn(directory);
  if (!mount) throw notMounted(directory);
  if (host.uid() !== 0) {
    throw new FsError("EPERM", "only root can update a mount; unmount it, and mount it again");
  }
  const { readOnly = false, shared } = options;
  const present = ["nosuid", "nodev", "noexec", "sync", "dirsync"]
    .map((name) => [name, mount.options.includes(name)]);
  const kernel = { ...Object.fromEntries(present), ...options.kernel };
  const tell = (readOnly: boolean): Promise<void> =>
    reach(mount).askOnce({ do: "update", spec: { shared, kernel }, readOnly });
  // The server checks the options first, and is writable for as long as the kernel's side is.
  await tell(readOnly && mount.options.includes("ro"));
  remountFuse(mount.mountPoint, kernelOptions(kernel, readOnly, 0));
  if (readOnly) await tell(true);
}
