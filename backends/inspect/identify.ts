/** Tells which file system a device holds, from its volume headers. */
import { host } from "../host/host.ts";
import { splitHostPath } from "../host/staging.ts";
import { closing } from "../host/system.ts";
import { MemoryDevice } from "../devices/memory.ts";
import type { BlockDevice } from "../../core/device/device.ts";
import { about, HammerfsError, InputError } from "../../core/fs/errors.ts";
import { openVolume } from "../../core/formats.ts";
import * as hammer from "../../core/hammer/ondisk/media.ts";
import * as hammer2 from "../../core/hammer2/ondisk/header.ts";
import { BLOCK_BYTES } from "../../core/hammer2/ondisk/layout.ts";
import { decodeTerminated } from "../../core/fs/names.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import { decodeUuid } from "../../core/base/uuid.ts";
import { type AccessOptions, type Location, serverOf } from "../images/access.ts";
import { parseLocation } from "../images/location.ts";
import { operate } from "../images/operate.ts";
import { openDevices } from "../images/volumes.ts";

/** On DragonFly, the last letter of a device's name is its partition. */
const PARTITION_LABELS: Readonly<Record<string, string>> = { a: "BOOT", d: "ROOT" };

/** What a volume's header says of it. */
interface VolumeFacts {
  type: FormatName;
  fsid: string;
  id: number;
  count: number;
  label?: string;
}

/** The options of `identifyImage`. */
export interface IdentifyOptions extends AccessOptions {
  /** Find the label too. For HAMMER2 that reads more than the headers. */
  label?: boolean;
  /** Also read a pipe, or on Linux a character device. */
  allowStream?: boolean;
  /** Also accept only some of the volumes of a file system. */
  allowPartial?: boolean;
}

/** What an image holds. */
export interface ImageIdentity {
  /** The format. */
  type: FormatName;
  /** Whether volumes are missing. */
  partial: boolean;
  /** HAMMER's label or the name of a HAMMER2 PFS, then `_` and the name of the root volume. */
  label?: string;
}

/** Tells which format an image has, as `fstyp` does. Throws if it has neither. */
export async function identifyImage(
  image: string,
  options: IdentifyOptions = {},
): Promise<ImageIdentity> {
  const kind = serverOf(options) ? undefined : host.stat(image)?.type;
  if (kind === "fifo" || (kind === "character" && globalThis.process.platform === "linux")) {
    if (!options.allowStream) throw new InputError(`${image}: not a disk; -s reads it`);
    const location = { text: image, volumes: [image], path: "/", bare: true };
    return identify(location, [startOf(image)], options);
  }
  return await operate({ name: "inspect.identifyImage", args: [image, options] }, () => {
    const location = parseLocation(image, options);
    if (location.path !== "/") throw new InputError(`${image}: name the whole image`);
    const devices = openDevices(location.volumes, { ...options, readOnly: true });
    return identify(location, devices, options);
  });
}

/** Closes the devices when it is done. */
function identify(
  location: Location,
  devices: BlockDevice[],
  options: IdentifyOptions,
): ImageIdentity {
  const { text } = location;
  try {
    const facts = devices.map(readFacts).filter((mark) => mark !== undefined);
    const [first] = facts;
    const agree = facts.every(({ type, fsid }) => type === first.type && fsid === first.fsid);
    if (facts.length < devices.length || !agree) {
      throw new InputError(`${text}: filesystem not recognized`);
    }
    const root = facts.findIndex(({ id }) => id === 0);
    const partial = root < 0 || facts.length !== facts[root].count ||
      new Set(facts.map(({ id }) => id)).size !== facts.length;
    if (partial && !options.allowPartial) {
      throw new InputError(`${text}: not all the volumes of a ${first.type} file system; see -u`);
    }
    const main = root < 0 ? facts.length - 1 : root;
    const name = splitHostPath(location.volumes[main])[1];
    const own = options.label
      ? facts[main].label ?? pfsLabel(devices, location.pfs ?? PARTITION_LABELS[name.slice(-1)])
      : undefined;
    const label = own === undefined ? undefined : `${own}_${name}`;
    return { type: first.type, partial, label };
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

function readFacts(device: BlockDevice): VolumeFacts | undefined {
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
