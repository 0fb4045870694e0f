/**
 * A worker thread reads a host tree while this thread stores it. Any thread that would otherwise
 * wait compresses the blocks in between.
 */
import { FsError, hasCode } from "../../core/fs/errors.ts";
import type { PackedAhead } from "../../core/hammer2/ondisk/data_codec.ts";
import { joinPath } from "../../core/fs/names.ts";
import type { LossListener, TreeEvent } from "../../core/tree/events.ts";
import { decode, encode } from "../host/values.ts";
import { system } from "../host/host.ts";
import { isAmong, readHostTree } from "../host/read_tree.ts";
import { closing } from "../host/system.ts";
import type { PackJob, ReadJob } from "./jobs.ts";
import { packedIn, packer } from "./packing.ts";
import { PipeReader, PipeWriter } from "./pipe.ts";
import { Ring } from "./ring.ts";
import { ENTRY_WORK, LARGE_WORK, WorkerGroup } from "./thread.ts";

/** How long to block on the ring before looking whether a worker has crashed. */
const TIMEOUT_MS = 50;

/** Whether a quick look at a host directory finds enough to repay starting a worker. */
export function isLarge(top: string): boolean {
  const directories = [top];
  let work = 0;
  try {
    for (const path of directories) {
      closing(system().cwd.openDirectory(path, true), (directory) => {
        const names = directory.list();
        work += names.length * ENTRY_WORK;
        for (let i = 0; i < names.length && work < LARGE_WORK; i++) {
          const stat = directory.stat(names[i]);
          if (stat?.type === "directory") directories.push(joinPath(path, names[i]));
          else work += stat?.allocated ?? 0;
        }
      });
      if (work >= LARGE_WORK) return true;
    }
  } catch (error) {
    // The walk itself says what is wrong.
    if (!(error instanceof FsError)) throw error;
  }
  return false;
}

export class ReadAhead implements AsyncIterable<TreeEvent> {
  readonly #ring = new Ring();
  readonly #threads = new WorkerGroup();
  readonly #reader: PipeReader;
  readonly #algo: number | undefined;
  readonly #onLoss: LossListener;

  constructor(job: Omit<ReadJob, "memory">, workers: number, onLoss: LossListener) {
    const { memory } = this.#ring;
    const algo = this.#algo = job.algo;
    this.#reader = new PipeReader(this.#ring, packer(this.#ring, algo));
    this.#onLoss = onLoss;
    this.#threads.start({ kind: "read", ...job, memory });
    for (let i = 1; i < workers && algo !== undefined; i++) {
      this.#threads.start({ kind: "pack", memory, algo });
    }
  }

  readonly packedAhead: PackedAhead = (bytes, algo) => {
    const { slot } = this.#reader;
    return slot && algo === this.#algo ? packedIn(slot, bytes) : undefined;
  };

  async *[Symbol.asyncIterator](): AsyncGenerator<TreeEvent> {
    for (;;) {
      const batch = this.#reader.receive(TIMEOUT_MS);
      if (!batch) await this.#threads.poll();
      for (const message of batch ?? []) {
        if (message.kind === "entry" || message.kind === "chunk") yield message;
        else if (message.kind === "loss") this.#onLoss(message.what, message.path);
        else if (message.kind === "end" && message.error) {
          throw decode({ json: message.error, bytes: new Uint8Array() });
        } else return this.#ring.stop();
      }
    }
  }

  close(): Promise<void> {
    this.#ring.stop();
    return this.#threads.end();
  }
}

export function read({ memory, algo, path, skip }: ReadJob): void {
  const ring = new Ring(memory);
  const pipe = new PipeWriter(ring, packer(ring, algo));
  const onLoss: LossListener = (what, path) => pipe.send({ kind: "loss", what, path });
  const tree = readHostTree(path, { onLoss, skip: (stat) => isAmong(stat, skip) });
  const sendAll = (): void => {
    try {
      for (const event of tree) pipe.send(event);
      pipe.send({ kind: "end" });
    } catch (error) {
      if (!(error instanceof FsError)) throw error;
      pipe.send({ kind: "end", error: encode(error).json });
    }
  };
  try {
    sendAll();
  } catch (error) {
    if (!hasCode(error, "EPIPE")) throw error;
  }
  pack({ memory, algo });
}

export function pack({ memory, algo }: PackJob): void {
  const ring = new Ring(memory);
  ring.wait(() => undefined, packer(ring, algo));
}
