/** Chooses the backend for a path, and opens it. */
import type { BlockDevice } from "../../core/device/device.ts";
import { BufferedDevice } from "../../core/device/buffered_device.ts";
import { isRemoteDisk } from "../cluster/address.ts";
import { openRemoteDisk } from "../cluster/remote.ts";
import { FileDevice } from "./file.ts";
import { host } from "../host/host.ts";
import { RawDevice } from "./raw.ts";
import { SparseDirectoryDevice } from "./sparse_directory.ts";

/** The options of `openDevice`. */
export interface OpenDeviceOptions {
  /** Refuse writes, and take no lock. Default: false. */
  readOnly?: boolean;
  /** Hears when the link to a remote disk is lost, and when it is back. */
  onNotice?: (message: string) => void;
}

/** Opens an image file, a block device, a sparse image directory or a remote disk. */
export function openDevice(
  path: string,
  { readOnly = false, onNotice }: OpenDeviceOptions = {},
): BlockDevice {
  if (isRemoteDisk(path)) {
    const remote = openRemoteDisk(path, { readOnly, onNotice });
    return readOnly ? remote : new BufferedDevice(remote);
  }
  const type = host.stat(path)?.type;
  const sparse = type === "directory" && SparseDirectoryDevice.isAt(path);
  const backend = sparse ? SparseDirectoryDevice : type === "block" ? RawDevice : FileDevice;
  const device = backend.open(path, { readOnly });
  return readOnly ? device : new BufferedDevice(device);
}
