/** Rescues a damaged file system into a host directory. */
import type { BlockDevice } from "../../core/device/device.ts";
import { FsError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import type { RescueReport } from "../../core/rescue/report.ts";
import { rescue, type RescueOptions } from "../../core/rescue/rescue.ts";
import type { Steps } from "../../core/base/steps.ts";
import { type Loss, LossTally } from "../../core/tree/losses.ts";
import { makeDirectories } from "./extract_image.ts";
import { FileDevice } from "../devices/file.ts";
import { host, system } from "../host/host.ts";
import { isSpecialIn } from "../host/special_names.ts";
import { splitHostPath } from "../host/staging.ts";
import { closing } from "../host/system.ts";
import { HostTreeSink } from "../host/write_tree.ts";

/**
 * The directory is made if it is missing. Nothing in it is replaced: what would take a name that
 * is there gets a number. `losses` is what the files have and the host cannot hold.
 */
export function* rescueToDirectory(
  devices: readonly BlockDevice[],
  directory: string,
  options: Omit<RescueOptions, "taken" | "isReserved" | "scratch"> = {},
): Steps<RescueReport & { losses: Loss[] }> {
  // A scan may take hours, so a target that cannot work is refused before it.
  const type = host.stat(directory)?.type;
  if (directory === "" || (type && type !== "directory")) {
    throw new FsError(type ? "ENOTDIR" : "ENOENT").during("opendir", directory);
  }
  const parent = type ? directory : splitHostPath(directory)[0];
  makeDirectories(parent);
  const scratch = (): BlockDevice => FileDevice.stage(joinPath(parent, "rescue tables"), 0);
  scratch().close();
  const taken = type
    ? closing(system().cwd.openDirectory(directory, true), (top) => top.list())
    : [];

  const home = system().cwd.openDirectory(parent, true);
  const isReserved = (name: string): boolean => isSpecialIn(home, name);
  const tally = new LossTally();
  const sink = new HostTreeSink(directory, { onLoss: tally.listener, keepGoing: true });
  try {
    return {
      ...yield* rescue(devices, sink, { ...options, taken, isReserved, scratch }),
      losses: tally.losses,
    };
  } finally {
    home.close();
    sink.abort();
  }
}
