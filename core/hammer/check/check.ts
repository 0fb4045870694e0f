/** Verifies a HAMMER file system from its devices. */
import type { BlockDevice } from "../../device.ts";
import { UnsupportedError } from "../../errors.ts";
import type { CheckReport } from "../../volume.ts";

export function checkDevices(
  _devices: readonly BlockDevice[],
  _progress?: (bytes: number) => void,
): CheckReport {
  throw new UnsupportedError("HAMMER cannot be checked yet");
}
