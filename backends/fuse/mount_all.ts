import { makeDirectories } from "../images/extract_image.ts";
import { host } from "../host/host.ts";
import { mountLibc } from "../host/libc_mount.ts";
import { closing } from "../host/system.ts";
import { openDevice } from "../devices/open_device.ts";
import type { BlockDevice } from "../../core/device/device.ts";
import { findVolumes } from "../../core/disk/find.ts";
import { HammerfsError } from "../../core/fs/errors.ts";
import { formatNamed } from "../../core/formats.ts";
import { decodeName, joinPath, splitPath } from "../../core/fs/names.ts";
import type { Call } from "../../cli/framework/command.ts";
import { partitionOf } from "../../cli/devices.ts";
import { parseUnmounted } from "../../cli/location.ts";
import { print, reportError, shown } from "../../cli/framework/output.ts";
import { parseMountOptions } from "./options.ts";
import { planMount } from "./plan.ts";
import { mountInBackground } from "./serve.ts";
import { mountOn } from "../../cli/mount/umount.ts";

export async function run(call: Call): Promise<number> {
  mountLibc();
  const isSearch = call.operands.length === 0;
  let status = 0;
  for (const text of isSearch ? hostDevices().filter(startsAsHammer2) : call.operands) {
    try {
      const location = { ...parseUnmounted(text), pfs: "LOCAL" };
      const [device] = location.volumes;
      const name = `LOCAL.${splitPath(device)[1]}`;
      const directory = joinPath(call.value("under") ?? "/var/hammer2", name);
      if (mountOn(directory) || !holdsHammer2(device)) continue;
      makeDirectories(directory);
      const plan = planMount(location, directory, parseMountOptions([]));
      print(shown(`mount ${text}@LOCAL ${directory}`));
      status = Math.max(status, await mountInBackground(plan));
    } catch (error) {
      reportError(error, text);
    }
  }
  return status;
}

/** Disks and their partitions alike, so a search need not read partition tables. */
function hostDevices(): string[] {
  const rows = decodeName(host.readFile("/proc/partitions")).matchAll(/^ *\d+ +\d+ +\d+ (\S+)$/gm);
  return [...rows].map(([, name]) => `/dev/${name}`);
}

function startsAsHammer2(path: string): boolean {
  try {
    return closing(openDevice(path, { readOnly: true }), isHammer2);
  } catch (error) {
    // A drive without a medium, or one that is closed to this user.
    if (error instanceof HammerfsError) return false;
    throw error;
  }
}

function holdsHammer2(path: string): boolean {
  return closing(
    openDevice(path, { readOnly: true }),
    (disk) => findVolumes([disk], { partition: [partitionOf(path)] }).some(isHammer2),
  );
}

function isHammer2(device: BlockDevice): boolean {
  return formatNamed("hammer2").recognizes(device);
}
