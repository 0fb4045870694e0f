import type { BlockDevice } from "../core/device.ts";
import { BufferedDevice } from "./buffered.ts";
import { FileDevice } from "./file.ts";
import { host } from "./host/host.ts";
import { RawDevice } from "./raw.ts";
import { SparseDirectoryDevice } from "./sparse_directory.ts";

/** Opens an image file, a block device or a sparse image directory, whichever `path` is. */
export function openDevice(
  path: string,
  { readOnly = false }: { readOnly?: boolean } = {},
): BlockDevice {
  const type = host.stat(path)?.type;
  const sparse = type === "directory" && SparseDirectoryDevice.isAt(path);
  const backend = sparse ? SparseDirectoryDevice : type === "block" ? RawDevice : FileDevice;
  const device = backend.open(path, { readOnly });
  if (readOnly) return device;
  const sectorSize = device instanceof RawDevice ? device.sectorSize : undefined;
  return Object.assign(new BufferedDevice(device), { sectorSize });
}
