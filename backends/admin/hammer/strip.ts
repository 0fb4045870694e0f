/** Destroys a HAMMER file system by zeroing its headers and metadata. */
import { FsError, InputError } from "../../../core/fs/errors.ts";
import { decodeTerminated } from "../../../core/fs/names.ts";
import { checkStrippable, stripHammer } from "../../../core/hammer/admin/devices.ts";
import { volumeOf, zoneOf } from "../../../core/hammer/ondisk/layout.ts";
import { readHeader } from "../../../core/hammer/ondisk/media.ts";
import type { AccessOptions } from "../../images/access.ts";
import { mountOfImage, parseImage } from "../../images/location.ts";
import { openDevices } from "../../images/volumes.ts";

/** The options of `strip`. */
export interface StripOptions extends AccessOptions {
  /** Strip without asking, provided that the devices all look like the file system's volumes. */
  force?: boolean;
  /**
   * Asked before anything is written, unless `force` applies. It is given the file system's label, or
   * undefined if the devices do not all look like its volumes. Default: refuse.
   */
  confirm?: (label: string | undefined) => Promise<boolean>;
  /** Hears of each big-block that has been zeroed. */
  onBlock?: (block: { offset: bigint; zone: number; volume: number }) => void;
  /** Hears the name of each device whose header has been zeroed. */
  onHeader?: (name: string) => void;
}

/**
 * Leaves a file system so that it can be neither mounted nor recovered. The bytes of its files stay,
 * so this is no secure erase. It needs `force` or `confirm`, and refuses HAMMER2 and devices that are
 * in use.
 */
export async function strip(image: string, options: StripOptions = {}): Promise<void> {
  const { force, confirm, onBlock, onHeader } = options;
  if (mountOfImage(image)) throw new FsError("EBUSY", "is mounted").during("open", image);
  if (!force && !confirm) throw new InputError(`stripping ${image} needs force or confirm`);
  const { volumes } = parseImage(image, options);
  const devices = openDevices(volumes, { ...options, readOnly: false, damaged: true });
  try {
    const headers = devices.map(readHeader);
    checkStrippable(devices);
    const root = headers.every(Boolean) ? headers.find((one) => one?.vol_no === 0) : undefined;
    const label = root && decodeTerminated(root.vol_label);
    if (!(force && root) && !await confirm?.(label)) throw new InputError("No action taken");
    stripHammer(devices, {
      onBlock: (offset) => onBlock?.({ offset, zone: zoneOf(offset), volume: volumeOf(offset) }),
      onHeader: ({ name }) => onHeader?.(name),
    });
  } finally {
    for (const device of devices) device.close();
  }
}
