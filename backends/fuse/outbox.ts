/**
 * A handed-over command's output, on its way to a user who may be slow to read it. Commands that
 * can pause wait for `drained`. The rest must finish in one go, for they read a state that the mount
 * may not change meanwhile, so what the user has not read yet waits in an unnamed temporary file.
 */
import { host, system } from "../host/host.ts";
import { closing, type HostFile, writeFully } from "../host/system.ts";
import { FsError } from "../../core/fs/errors.ts";
import { formatSize, GiB, MiB } from "../../core/base/size.ts";
import type { Channel } from "./channel.ts";

const MAX_QUEUED_BYTES = 4 * MiB;
const MAX_SPOOLED_BYTES = 4 * GiB;
const PIECE_BYTES = MiB;
/** In the file, each piece starts with its descriptor and its length. */
const HEADER_BYTES = 8;

export class Outbox {
  readonly #channel: Channel;
  #spool: HostFile | undefined;
  #readAt = 0;
  #writeAt = 0;
  #draining: Promise<void> | undefined;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  get isSpooling(): boolean {
    return this.#writeAt > 0;
  }

  write(fd: 1 | 2, bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      const piece = bytes.subarray(at, at + PIECE_BYTES);
      this.#forward();
      // Without a place for the file, standard error must still be able to say so.
      const isQueued = this.#writeAt === 0 &&
        (fd === 2 && !this.#spool || this.#channel.backlog() < MAX_QUEUED_BYTES);
      if (isQueued) this.#channel.send({ write: fd }, piece);
      else this.#keep(fd, piece);
    }
  }

  /** Resolves when all is sent, and never before other work has had a turn. */
  async drained(): Promise<void> {
    await this.#draining;
    await this.#channel.drained();
  }

  close(): void {
    this.#spool?.close();
    this.#spool = undefined;
    this.#readAt = this.#writeAt = 0;
  }

  #keep(fd: 1 | 2, piece: Uint8Array): void {
    if (fd === 1 && this.#writeAt > MAX_SPOOLED_BYTES) {
      const size = formatSize(MAX_SPOOLED_BYTES);
      throw new FsError("ENOMEM", `${size} of output is unread, and a mount cannot wait for it`);
    }
    this.#spool ??= openSpool();
    writeFully(this.#spool, new Uint8Array(Uint32Array.of(fd, piece.length).buffer), this.#writeAt);
    writeFully(this.#spool, piece, this.#writeAt + HEADER_BYTES);
    this.#writeAt += HEADER_BYTES + piece.length;
    this.#draining ??= this.#drain();
  }

  async #drain(): Promise<void> {
    do {
      await this.#channel.drained();
      this.#forward();
    } while (this.#writeAt > 0);
    this.#draining = undefined;
  }

  /** Moves as much from the file to the channel as that has room for. */
  #forward(): void {
    while (this.#writeAt > 0 && this.#channel.backlog() < MAX_QUEUED_BYTES) {
      const [fd, length] = new Uint32Array(this.#take(HEADER_BYTES).buffer);
      this.#channel.send({ write: fd }, this.#take(length));
      if (this.#readAt === this.#writeAt) this.#readAt = this.#writeAt = 0;
    }
  }

  #take(length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    if (this.#spool!.read(bytes, this.#readAt) < length) {
      throw new FsError("EIO", "the temporary file of unread output is cut short");
    }
    this.#readAt += length;
    return bytes;
  }
}

/** While a command runs, `system` refuses a directory that lies in the server's own mounts. */
function openSpool(): HostFile {
  const places = [host.env("TMPDIR"), "/var/tmp", "/tmp"].filter((path) => path !== undefined);
  for (const path of places) {
    try {
      const file = closing(
        system().cwd.openDirectory(path, true),
        (d) => d.openUnnamed(path, 0o600),
      );
      if (file) return file;
    } catch (error) {
      if (!(error instanceof FsError)) throw error;
    }
  }
  throw new FsError(
    "ENOMEM",
    `the output is not being read, and ${places.join(", ")} cannot keep it`,
  );
}
