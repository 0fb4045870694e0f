/** `mount`, DragonFly's two programs, and the helpers that mount(8) runs. */
import { remountFuse } from "../../backends/host/fuse_mount.ts";
import { host } from "../../backends/host/host.ts";
import { mountLibc } from "../../backends/host/libc_mount.ts";
import { isOurs, type OurMount, readMountTable } from "../../backends/host/mount_table.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import type { Call, Handler } from "../framework/command.ts";
import { type Location, parseUnmounted } from "../location.ts";
import { print, printJson, shown } from "../framework/output.ts";
import { reach, tryToDescribe, tryToReach } from "../../backends/fuse/channel.ts";
import type { Description } from "../../backends/fuse/control.ts";
import {
  kernelOptions,
  type MountOptions,
  parseMountOptions,
  parseTid,
} from "../../backends/fuse/options.ts";
import { planMount } from "../../backends/fuse/plan.ts";
import { mountAndServe, mountInBackground, PLAN_VARIABLE } from "../../backends/fuse/serve.ts";
import { mountOn, notMounted } from "./umount.ts";

interface Summary extends Pick<OurMount, "source" | "mountPoint" | "type" | "uid"> {
  readOnly: boolean;
  /** The device error after which it refuses all writes. */
  error?: string;
}

export function mountAs(type?: FormatName): Handler {
  return async (call) => {
    const inherited = host.env(PLAN_VARIABLE);
    if (inherited) return mountAndServe(JSON.parse(inherited), true);
    if (call.operands.length === 0) return list(call);
    mountLibc();
    const options = optionsOf(call);
    const directory = call.operands.at(-1)!;
    if (options.remount) return call.has("fake") ? 0 : update(directory, options);
    const volumes = call.operands.slice(0, -1);
    if (volumes.length === 0) throw new InputError("name an image, and a directory to mount it on");
    const location = await locate(volumes.join(":"));
    const plan = { ...planMount(location, directory, options), type };
    if (call.has("fake")) return;
    if (call.has("foreground")) return mountAndServe(plan, false);
    const status = await mountInBackground(plan);
    if (status === 0 && call.has("verbose")) print(shown(`${plan.source} on ${plan.mountPoint}`));
    if (status === 0 && call.has("json")) printJson(summaryOf(mountOn(plan.mountPoint)!));
    return status;
  };
}

function optionsOf(call: Call): MountOptions {
  const options = parseMountOptions(call.values("options"), call.has("sloppy"));
  if (call.has("read-only")) options.readOnly = true;
  if (call.has("update")) options.remount = true;
  if (call.has("as-of")) options.asOf = parseTid(call.value("as-of")!);
  if (call.has("header")) options.shared.header = Number(call.value("header"));
  return options;
}

/** `@LABEL` alone is that PFS of the first mounted HAMMER2 file system to have one. */
async function locate(text: string): Promise<Location> {
  if (!text.startsWith("@") || host.stat(text)) return parseUnmounted(text);
  const pfs = text.slice(1);
  for (const mount of readMountTable().filter(isOurs)) {
    const channel = mount.uid === host.uid() ? tryToReach(mount) : undefined;
    const found = await channel?.ask<Description>({ do: "describe" }).finally(() =>
      channel.close()
    );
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
  const tell = async (readOnly: boolean): Promise<void> => {
    const channel = reach(mount);
    await channel.ask({ do: "update", plan: { shared, kernel }, readOnly })
      .finally(() => channel.close());
  };
  // The server is writable whenever the kernel is, and has accepted the options before they count.
  await tell(readOnly && mount.options.includes("ro"));
  remountFuse(mount.mountPoint, kernelOptions(kernel, readOnly, 0));
  if (readOnly) await tell(true);
}

function summaryOf({ source, mountPoint, type, uid, options }: OurMount): Summary {
  return { source, mountPoint, type, readOnly: options.includes("ro"), uid };
}

/** Only its server knows that a mount has stopped writing, until the kernel lets it be read-only. */
async function stateOf(mount: OurMount): Promise<Summary> {
  const summary = summaryOf(mount);
  const error = (await tryToDescribe(mount))?.stoppedBy;
  return error === undefined ? summary : { ...summary, readOnly: true, error };
}

async function list(call: Call): Promise<void> {
  const mounts = await Promise.all(readMountTable().filter(isOurs).map(stateOf));
  if (call.has("json")) return printJson(mounts);
  for (const { source, mountPoint, type, readOnly, error } of mounts) {
    const why = error === undefined ? "" : `: stopped writing after ${error}`;
    print(shown(`${source} on ${mountPoint} (${type}, ${readOnly ? "ro" : "rw"})${why}`));
  }
}
