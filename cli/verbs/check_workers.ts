import { host } from "../../backends/host/host.ts";
import { checkInShares, isWorthSharing } from "../../backends/workers/shared_check.ts";
import { workerCount } from "../../backends/workers/thread.ts";
import { FsError } from "../../core/fs/errors.ts";
import type { CheckReport, Volume } from "../../core/fs/volume.ts";
import type { Call } from "../framework/command.ts";
import { partitionOf } from "../devices.ts";
import type { Location } from "../location.ts";
import { allowedWorkers } from "../workers.ts";

/** The report of a large image that is sound. Undefined if it takes one thread's check to tell. */
export async function checkWithWorkers(
  call: Call,
  { volumes: paths }: Location,
  volume: Volume,
  progress: (bytes: number) => void,
): Promise<CheckReport | undefined> {
  const workers = workerCount({ workers: allowedWorkers() });
  if (workers === 0 || volume.type !== "hammer2" || call.has("header")) return undefined;
  try {
    if (!paths.every(host.stat) || !isWorthSharing(volume.info())) return undefined;
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
  return await checkInShares({ paths, partition: paths.map(partitionOf) }, workers, progress);
}
