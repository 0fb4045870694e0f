/**
 * A worker thread writes a tree to the host while this thread reads it from an image. When the
 * worker falls behind, this thread writes some of the files itself.
 */
import { FsError } from "../../core/fs/errors.ts";
import type { FileSystem } from "../../core/fs/filesystem.ts";
import type { LossListener, TreeEvent, TreeSink } from "../../core/tree/events.ts";
import { type Loss, LossTally } from "../../core/tree/losses.ts";
import { transferTree, type TreeTotals } from "../../core/tree/transfer.ts";
import { decode, encode, type Encoded } from "../host/values.ts";
import { system } from "../host/host.ts";
import { HostTreeSink } from "../host/write_tree.ts";
import type { WriteJob } from "./jobs.ts";
import { PipeReader, PipeWriter } from "./pipe.ts";
import { Ring } from "./ring.ts";
import { SharingSink } from "./sharing_sink.ts";
import { ENTRY_WORK, LARGE_WORK, WorkerGroup } from "./thread.ts";

type Outcome = { losses: Loss[] } | { error: Encoded };

/** Whether a quick look at a tree in an image finds enough to repay starting a worker. */
export function isLarge(fs: FileSystem, top: number): boolean {
  const found = [top];
  let work = 0;
  try {
    for (const ino of found) {
      const { type, allocated } = fs.stat(ino);
      work += allocated;
      for (const entry of type === "directory" ? fs.readdir(ino) : []) {
        if ((work += ENTRY_WORK) >= LARGE_WORK) break;
        found.push(entry.ino);
      }
      if (work >= LARGE_WORK) return true;
    }
  } catch (error) {
    // The walk itself says what is wrong.
    if (!(error instanceof FsError)) throw error;
  }
  return false;
}

/**
 * Set `mayShare` if the tree is a sorted directory that replaces nothing. Its files can then be
 * written in any order, and so by both threads.
 */
export async function writeBehind(
  tree: Iterable<TreeEvent>,
  path: string,
  mayShare: boolean,
  onProgress?: (totals: TreeTotals) => void,
): Promise<TreeTotals & { losses: Loss[] }> {
  const [ring, threads] = [new Ring(), new WorkerGroup()];
  const pipe = new PipeWriter(ring);
  const written = threads.start<Outcome>({ kind: "write", memory: ring.memory, path });
  const tally = new LossTally();
  // Where names are compared without case, one thread's symlink can replace the other's directory.
  const own = mayShare && system().holdsDirectories
    ? new HostTreeSink(path, { onLoss: tally.listener })
    : undefined;
  const sink: TreeSink = own ? new SharingSink(own, pipe, ring) : {
    accept: (event) => pipe.send(event),
    finish: () => pipe.send({ kind: "end" }),
  };
  // The worker's error is reported first, since it concerns an earlier part of the tree.
  const losses = async (): Promise<Loss[]> => {
    const outcome = await written;
    if ("error" in outcome) throw decode(outcome.error);
    return outcome.losses;
  };
  try {
    if (!own) await threads.started();
    const totals = await transferTree(tree, sink, onProgress);
    if (!own) return { ...totals, losses: await losses() };
    tally.merge(await losses());
    own.finish();
    return { ...totals, losses: tally.losses };
  } catch (error) {
    try {
      if (!threads.hasCrashed && !ring.isStopped) pipe.send({ kind: "abort" });
    } finally {
      await losses();
    }
    throw error;
  } finally {
    await threads.end();
    own?.abort();
  }
}

export function write({ memory, path }: WriteJob): Outcome {
  const ring = new Ring(memory);
  const tally = new LossTally();
  try {
    ring.attend();
    drain(new PipeReader(ring), path, tally.listener);
    return { losses: tally.losses };
  } catch (error) {
    if (!(error instanceof FsError)) throw error;
    return { error: encode(error) };
  } finally {
    ring.stop();
  }
}

function drain(pipe: PipeReader, path: string, onLoss: LossListener): void {
  const sink = new HostTreeSink(path, { onLoss });
  try {
    for (let batch; (batch = pipe.receive());) {
      for (const message of batch) {
        if (message.kind === "entry" || message.kind === "chunk") sink.accept(message);
        else if (message.kind === "settle") sink.settle();
        else if (message.kind === "end") return sink.finish();
        else return;
      }
    }
  } finally {
    sink.abort();
  }
}
