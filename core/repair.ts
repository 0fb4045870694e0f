/** Rebuilds the parts of a file system that follow from the rest. docs/repairing.md lists them. */
import type { BlockDevice } from "./device/device.ts";
import { type FindOptions, findVolumes } from "./disk/find.ts";
import { InputError } from "./fs/errors.ts";
import { readHeader } from "./hammer/ondisk/media.ts";
import { planHammerRepair } from "./hammer/repair/plan.ts";
import { planHammer2Repair } from "./hammer2/repair/plan.ts";
import type { RepairPlan } from "./fs/repair_plan.ts";
import { WatchedDevice } from "./device/watched_device.ts";

export type { RepairAction, RepairPlan } from "./fs/repair_plan.ts";

/** The options of `planRepair`. */
export interface RepairOptions extends Pick<FindOptions, "partition"> {
  /** Is given the bytes verified so far. */
  progress?: (bytes: number) => void;
}

/**
 * Works out a repair, and writes nothing until its `apply` is called. The devices may be whole
 * disks, must not be open as a volume, and stay open.
 */
export function planRepair(
  devices: readonly BlockDevice[],
  { partition, progress }: RepairOptions = {},
): RepairPlan {
  if (devices.length === 0) throw new InputError("a file system needs at least one device");
  const volumes = findVolumes(devices, { partition }).map((one) => new WatchedDevice(one));
  const plan = (readHeader(volumes[0]) ? planHammerRepair : planHammer2Repair)(volumes, progress);
  return {
    ...plan,
    apply(progress) {
      for (const device of devices) device.refuseIfInUse?.();
      return plan.apply(progress);
    },
  };
}
