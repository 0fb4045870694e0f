/**
 * The messages of one call, on their way to a caller that may be slow to read them. A function that
 * can pause waits for `drained`. Others must finish in one go, because the mount may not change the
 * state that they read. What their caller has not read yet waits in an unnamed temporary file.
 */
import { host, system } from "../host/host.ts";
import { closing, type HostFile, writeFully } from "../host/system.ts";
import { FsError } from "../../core/fs/errors.ts";
import { formatSize, GiB, MiB } from "../../core/base/size.ts";
import type { Channel } from "./channel.ts";

const MAX_QUEUED_BYTES = 4 * MiB;
const MAX_SPOOLED_BYTES = 4 * GiB;
/** In the file, each message starts with the lengths of its JSON and of its bytes. */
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

  send(body: object, bytes: Uint8Array): void {
    this.#forward();
    const hasRoom = this.#writeAt === 0 && this.#channel.backlog() < MAX_QUEUED_BYTES;
    if (hasRoom) this.#channel.send(body, bytes);
    else this.#keep(new TextEncoder().encode(JSON.stringify(body)), bytes);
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

  #keep(json: Uint8Array, bytes: Uint8Array): void {
    if (this.#writeAt > MAX_SPOOLED_BYTES) {
      const size = formatSize(MAX_SPOOLED_BYTES);
      throw new FsError("ENOMEM", `${size} of output is unread, and a mount cannot wait for it`);
    }
    this.#spool ??= openSpool();
    const header = new Uint8Array(Uint32Array.of(json.length, bytes.length).buffer);
    let end = this.#writeAt;
    for (const part of [header, json, bytes]) {
      writeFully(this.#spool, part, end);
      end += part.length;
    }
    this.#writeAt = end;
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
      const [jsonLength, length] = new Uint32Array(this.#take(HEADER_BYTES).buffer);
      const body = JSON.parse(new TextDecoder().decode(this.#take(jsonLength)));
      this.#channel.send(body, this.#take(length));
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

/** `own_paths.ts` makes this pass over a directory that lies in the server's own mounts. */
function openSpool(): HostFile {
  const places = [host.env("TMPDIR") ?? "", "/var/tmp", "/tmp"].filter((path) => path[0] === "/");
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
