/** `fstyp`. */
import { host } from "../host/host.ts";
import { splitHostPath } from "../host/staging.ts";
import { closing } from "../host/system.ts";
import { MemoryDevice } from "../devices/memory.ts";
import type { BlockDevice } from "../../core/device/device.ts";
import { HammerfsError, InputError } from "../../core/fs/errors.ts";
import { openVolume } from "../../core/formats.ts";
import * as hammer from "../../core/hammer/ondisk/media.ts";
import * as hammer2 from "../../core/hammer2/ondisk/header.ts";
import { BLOCK_BYTES } from "../../core/hammer2/ondisk/layout.ts";
import { decodeTerminated } from "../../core/fs/names.ts";
import { decodeUuid } from "../../core/base/uuid.ts";
import type { Call } from "../../cli/framework/command.ts";
import { openDevices } from "../../cli/devices.ts";
import { type Location, parseLocation } from "../../cli/location.ts";
import { about, print, printJson, shown } from "../../cli/framework/output.ts";

/** On DragonFly, the last letter of a device's name is its partition. */
const PARTITION_LABELS: Readonly<Record<string, string>> = { a: "BOOT", d: "ROOT" };

/** What a volume's header says of it. */
interface Mark {
  type: "hammer" | "hammer2";
  fsid: string;
  id: number;
  count: number;
  label?: string;
}

export function run(call: Call): void {
  const [text] = call.operands;
  const kind = host.stat(text)?.type;
  const isStream = kind === "fifo" || (kind === "character" && Deno.build.os === "linux");
  if (isStream && !call.has("any-file")) throw new InputError(`${text}: not a disk; -s reads it`);
  const location: Location = isStream
    ? { text, volumes: [text], path: "/", bare: true }
    : parseLocation(text);
  if (location.path !== "/") throw new InputError(`${text}: name the whole image`);
  const devices = isStream ? [startOf(text)] : openDevices(location.volumes, true);
  try {
    const marks = devices.map(markOf).filter((mark) => mark !== undefined);
    const [first] = marks;
    const agree = marks.every(({ type, fsid }) => type === first.type && fsid === first.fsid);
    if (marks.length < devices.length || !agree) {
      throw new InputError(`${text}: filesystem not recognized`);
    }
    const root = marks.findIndex(({ id }) => id === 0);
    const partial = root < 0 || marks.length !== marks[root].count ||
      new Set(marks.map(({ id }) => id)).size !== marks.length;
    if (partial && !call.has("unmountable")) {
      throw new InputError(`${text}: not all the volumes of a ${first.type} file system; see -u`);
    }
    const name = splitHostPath(location.volumes.at(root)!)[1];
    const own = call.has("label")
      ? marks.at(root)!.label ?? pfsLabel(devices, location.pfs ?? PARTITION_LABELS[name.slice(-1)])
      : undefined;
    const label = own === undefined ? undefined : `${own}_${name}`;
    if (call.has("json")) printJson({ type: first.type, partial, label });
    else print(`${first.type}${partial ? "(partial)" : ""}${label ? ` ${shown(label)}` : ""}`);
  } finally {
    for (const device of devices) device.close();
  }
}

/** As much of a stream as holds either format's first header. */
function startOf(path: string): BlockDevice {
  const bytes = new Uint8Array(BLOCK_BYTES);
  let length = 0;
  closing(about(path, () => host.openInput(path)), (input) => {
    for (let count = 1; count > 0 && length < bytes.length; length += count) {
      count = input.read(bytes.subarray(length));
    }
  });
  return new MemoryDevice(bytes.subarray(0, length));
}

function markOf(device: BlockDevice): Mark | undefined {
  const first = hammer.readHeader(device);
  if (first) {
    const { vol_fsid, vol_no: id, vol_count: count, vol_label } = first;
    const label = decodeTerminated(vol_label);
    return { type: "hammer", fsid: decodeUuid(vol_fsid), id, count, label };
  }
  if (device.size < BLOCK_BYTES || !hammer2.hasMagic(device)) return undefined;
  const copies = hammer2.readHeaderCopies(device);
  const { header } = copies.find(({ state }) => state === "valid") ?? copies[0];
  // Version 1 has one volume, and does not count it.
  const count = header.nvolumes || 1;
  return { type: "hammer2", fsid: decodeUuid(header.fsid), id: header.volu_id, count };
}

function pfsLabel(devices: readonly BlockDevice[], pfs = "DATA"): string | undefined {
  try {
    const names = openVolume(devices, { readOnly: true }).info().pfs.map(({ name }) => name);
    return names.includes(pfs) ? pfs : "SUPROOT";
  } catch (error) {
    if (error instanceof HammerfsError) return undefined;
    throw error;
  }
}
