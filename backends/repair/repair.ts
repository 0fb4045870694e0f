/** Repairs the file system at a location. */
import { about, FsError, InputError } from "../../core/fs/errors.ts";
import type { RepairAction } from "../../core/fs/repair_plan.ts";
import type { CheckReport, Problem } from "../../core/fs/volume.ts";
import { refuseIfInUse } from "../devices/in_use.ts";
import type { AccessOptions } from "../images/access.ts";
import { warnIfChanging } from "../images/images.ts";
import { mountOfImage, parseImage } from "../images/location.ts";
import { operate } from "../images/operate.ts";
import { openDevices } from "../images/volumes.ts";

/** What a repair found, and how it ended. */
export interface RepairReport {
  /** The steps of the repair, in order. Empty if there is nothing that a repair can do. */
  actions: readonly RepairAction[];
  /** The errors that a repair cannot mend. */
  unrepairable: readonly Problem[];
  /** Whether those errors hide some of what is in use, in which case nothing is written. */
  refused: boolean;
  /** The check that followed the repair. Null if nothing was written. */
  result: CheckReport | null;
}

/** The options of `repairImage`. */
export interface RepairImageOptions extends AccessOptions {
  /** Only make the plan. */
  dryRun?: boolean;
  /** Hears the plan before anything is written. */
  onPlan?: (plan: RepairReport) => void;
  /** Asked before the plan is carried out. If it says no, the repair fails and writes nothing. */
  confirm?: (plan: RepairReport) => Promise<boolean>;
  /** Hears how many bytes have been verified, by the check before the repair or the one after. */
  onProgress?: (bytes: number, check: "before" | "after") => void;
}

/**
 * Rebuilds the free space map, the counters and the copies of the header, and changes no file. The
 * image must not be mounted, except for a dry run. A repair that is cut short can be run again.
 */
export async function repairImage(
  location: string,
  options: RepairImageOptions = {},
): Promise<RepairReport> {
  const { dryRun = false, onPlan, confirm, onProgress } = options;
  const { planRepair } = await import("../../core/repair.ts");
  const call = { name: "repair.repairImage", args: [location, options] } as const;
  return await operate(
    { ...call, mountOf: mountOfImage, onlyReads: dryRun },
    async ({ server }) => {
      const image = parseImage(location, options);
      if (image.mountPoint !== undefined) {
        throw new FsError("EBUSY", `${location} is mounted; unmount it, and name its image`);
      }
      if (!dryRun) image.volumes.forEach(refuseIfInUse);
      else if (!server) warnIfChanging(image, options);
      // The lock for writing is held from the plan on, so that the plan stays true.
      const devices = openDevices(image.volumes, { ...options, readOnly: dryRun });
      try {
        const progress = (bytes: number): void => onProgress?.(bytes, "before");
        const plan = about(location, () => planRepair(devices, { progress }));
        const { actions, unrepairable, isRefused: refused } = plan;
        const report = { actions, unrepairable, refused, result: null };
        onPlan?.(report);
        if (actions.length === 0 || dryRun) return report;
        if (confirm && !await confirm(report)) {
          throw new InputError(`${location} is left as it was`);
        }
        const result = about(location, () => plan.apply((bytes) => onProgress?.(bytes, "after")));
        return { ...report, result };
      } finally {
        for (const device of devices) device.close();
      }
    },
  );
}
