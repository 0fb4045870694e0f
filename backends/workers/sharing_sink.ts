/** Divides the files of an extraction between this thread and a worker. */
import type { TreeEntry, TreeEvent, TreeSink } from "../../core/tree/events.ts";
import type { HostTreeSink } from "../host/write_tree.ts";
import type { PipeWriter } from "./pipe.ts";
import { type Ring, SLOT_DATA_BYTES } from "./ring.ts";

/**
 * Gives the worker as many plain files as it can keep up with, and writes the rest in this thread.
 * This thread's sink is left unfinished: directories get their attributes once the worker is done.
 */
export class SharingSink implements TreeSink {
  readonly #own: HostTreeSink;
  readonly #pipe: PipeWriter;
  readonly #ring: Ring;
  #isSending = false;

  constructor(own: HostTreeSink, pipe: PipeWriter, ring: Ring) {
    this.#own = own;
    this.#pipe = pipe;
    this.#ring = ring;
  }

  accept(event: TreeEvent): void {
    if (event.kind === "entry") {
      this.#switchTo(this.#isForWorker(event));
      if (event.linkTo !== undefined) this.#pipe.drain();
    }
    if (this.#isSending) this.#pipe.send(event);
    else this.#own.accept(event);
  }

  finish(): void {
    this.#own.settle();
    this.#pipe.send({ kind: "end" });
  }

  #isForWorker({ type, linkTo, attributes, size }: TreeEntry): boolean {
    if (type !== "file" || linkTo !== undefined || attributes.flags) return false;
    // A large file is worth waiting for: the worker writes it while this thread decodes it.
    return this.#ring.isAttended && (size > SLOT_DATA_BYTES || this.#pipe.hasRoom);
  }

  /** A sink drops its last file when it is aborted, so it completes the file before a switch. */
  #switchTo(toWorker: boolean): void {
    if (toWorker === this.#isSending) return;
    if (toWorker) this.#own.settle();
    else this.#pipe.send({ kind: "settle" });
    this.#isSending = toWorker;
  }
}
