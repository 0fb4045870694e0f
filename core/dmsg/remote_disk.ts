/**
 * A disk that another node exports (DragonFly's XDISK), as a device.
 *
 * Writes are sent without waiting, and kept until they are answered. After a lost link they are
 * sent again in order, which leaves the same bytes. A service that has restarted may have lost
 * writes that it had answered, so from then on everything fails.
 */
import { CheckedDevice, forEachPiece } from "../device/device.ts";
import { DeviceError, FsError } from "../fs/errors.ts";
import { GiB, KiB, MiB } from "../base/size.ts";
import { BlockingClient, type Dialer } from "./client.ts";
import { failureIn, LinkError } from "./errors.ts";
import type { Exchange } from "./exchange.ts";
import {
  BlockIo,
  BlockOpen,
  BlockResult,
  Command,
  Message,
  newKey,
  OpenMode,
  PeerType,
} from "./layout.ts";
import type { Route } from "./router.ts";
import type { Span } from "./span.ts";

const PIECE_BYTES = 256 * KiB;
const MAX_PENDING_BYTES = 4 * MiB;
const MAX_PENDING = 256;
/** Small blocks lie together, so one round trip fetches the neighbours too. */
const CHUNK_BYTES = 64 * KiB;
const MAX_CHUNKS = 64;
/** How long a reader trusts a chunk that a writer elsewhere may change. */
const CHUNK_LIFE_MS = 500;

/** How a remote disk is opened. */
export interface RemoteDiskOptions {
  /** Open it for reading only, which leaves it free for a writer. */
  readOnly?: boolean;
  /** Called when the link is lost, and when it is back. */
  onNotice?: (message: string) => void;
}

interface Request {
  message: Message;
  bytes: number;
  /** Where a read's answer goes. */
  into?: Uint8Array;
}

export class RemoteDisk extends CheckedDevice {
  readonly #client: BlockingClient;
  readonly #span: Span;
  readonly #onNotice: RemoteDiskOptions["onNotice"];
  readonly #pending = new Set<Request>();
  readonly #chunks = new Map<number, { bytes: Uint8Array; expires: number }>();
  #pendingBytes = 0;
  #keyid = newKey();
  #open!: Exchange;
  #failure: FsError | undefined;

  /** Opens the disk that is announced as `label`. It fails, and does not wait, without a link. */
  static open(name: string, label: string, dialer: Dialer, options: RemoteDiskOptions): RemoteDisk {
    const client = new BlockingClient(dialer);
    try {
      let disks: Route[] = [];
      const route = client.find((routes) => {
        disks = routes.filter(({ span }) => span.peerType === PeerType.BLOCK);
        const [first, second] = disks.filter(({ span }) => span.label === label);
        if (second?.span.distance !== first?.span.distance || !first) return first;
        throw new FsError("EINVAL", `several nodes export a disk named '${label}'`);
      });
      if (!route) {
        const names = disks.map(({ span }) => span.label).join(", ") || "none";
        throw new FsError("ENOENT", `no disk is exported as '${label}'; there are ${names}`);
      }
      const disk = new RemoteDisk(name, client, route, options);
      disk.#attach(route, false);
      return disk;
    } catch (error) {
      client.close();
      throw error;
    }
  }

  private constructor(
    name: string,
    client: BlockingClient,
    route: Route,
    options: RemoteDiskOptions,
  ) {
    super(name, route.span.bytes, !!options.readOnly);
    this.#client = client;
    this.#span = route.span;
    this.#onNotice = options.onNotice;
  }

  protected override readRange(offset: number, into: Uint8Array): void {
    if (this.#failure) throw this.#failure;
    if (into.length < CHUNK_BYTES) {
      return forEachPiece(offset, into.length, CHUNK_BYTES, (index, within, done, length) => {
        into.set(this.#chunk(index).subarray(within, within + length), done);
      });
    }
    this.#fetch(offset, into);
  }

  protected override writeRange(offset: number, bytes: Uint8Array): void {
    this.#dropChunks(offset, bytes.length);
    forEachPiece(offset, bytes.length, PIECE_BYTES, (_index, _within, done, length) => {
      const copy = new Uint8Array(bytes.subarray(done, done + length));
      this.#submit(this.#request(Command.BLK_WRITE, offset + done, length, copy));
    });
  }

  protected override zeroRange(offset: number, length: number): void {
    this.#dropChunks(offset, length);
    forEachPiece(offset, length, GiB, (_index, _within, done, count) => {
      this.#submit({ ...this.#request(Command.BLK_FREEBLKS, offset + done, count), bytes: 0 });
    });
  }

  protected override setSize(): void {
    throw new DeviceError(`${this.name} is a remote disk, whose size is fixed`);
  }

  protected override sync(): void {
    this.#submit(this.#request(Command.BLK_FLUSH, 0, 0));
    this.#wait(() => this.#pending.size === 0);
  }

  protected override release(): void {
    try {
      // As on a local disk, what was written is there for the next user, flushed or not.
      if (!this.#failure) this.#wait(() => this.#pending.size === 0);
      // Waiting for the close to be answered lets the next writer find the disk free.
      if (!this.#open.isEnding) this.#client.finish(this.#open);
    } finally {
      this.#client.close();
    }
  }

  #fetch(offset: number, into: Uint8Array): void {
    forEachPiece(offset, into.length, PIECE_BYTES, (_index, _within, done, length) => {
      const request = this.#request(Command.BLK_READ, offset + done, length);
      this.#submit({ ...request, into: into.subarray(done, done + length) });
    });
    this.#wait(() => this.#pending.size === 0);
  }

  #chunk(index: number): Uint8Array {
    let chunk = this.#chunks.get(index);
    this.#chunks.delete(index);
    if (!chunk || chunk.expires < performance.now()) {
      const bytes = new Uint8Array(Math.min(CHUNK_BYTES, this.size - index * CHUNK_BYTES));
      this.#fetch(index * CHUNK_BYTES, bytes);
      chunk = { bytes, expires: this.readOnly ? performance.now() + CHUNK_LIFE_MS : Infinity };
    }
    if (this.#chunks.size >= MAX_CHUNKS) this.#chunks.delete(this.#chunks.keys().next().value!);
    this.#chunks.set(index, chunk);
    return chunk.bytes;
  }

  #dropChunks(offset: number, length: number): void {
    for (const index of this.#chunks.keys()) {
      const start = index * CHUNK_BYTES;
      if (start < offset + length && start + CHUNK_BYTES > offset) this.#chunks.delete(index);
    }
  }

  #request(command: number, offset: number, bytes: number, aux?: Uint8Array): Request {
    const message = new Message(command, aux);
    Object.assign(new BlockIo(message.page), { offset, bytes });
    return { message, bytes };
  }

  #submit(request: Request): void {
    this.#wait(() => this.#pending.size < MAX_PENDING && this.#pendingBytes < MAX_PENDING_BYTES);
    this.#pending.add(request);
    this.#pendingBytes += request.bytes;
    this.#send(request);
  }

  #send(request: Request): void {
    const open = this.#open;
    if (open.isEnding) return;
    new BlockIo(request.message.page).keyid = this.#keyid;
    open.open(request.message, true, (answer) => {
      const failure = failureIn(answer);
      // Nothing later may count as done before this request is, so the disk is opened again.
      if (failure instanceof LinkError || open.isEnding) return open.close();
      if (failure) return this.#fail(failure.reason);
      if (request.into && answer.aux.length !== request.bytes) return this.#fail("a short read");
      request.into?.set(answer.aux);
      if (this.#pending.delete(request)) this.#pendingBytes -= request.bytes;
    });
  }

  #fail(reason: string): void {
    this.#failure ??= new DeviceError(`${this.name}: ${reason}`);
  }

  #wait(isDone: () => boolean): void {
    for (let isLost = false; !this.#failure && !isDone();) {
      try {
        if (this.#open.isEnding) {
          if (!isLost) this.#onNotice?.(`${this.name}: the link is lost; waiting for it`);
          isLost = true;
          this.#resume();
          isLost = false;
          this.#onNotice?.(`${this.name}: the link is back`);
        }
        this.#client.until(() => isDone() || this.#open.isEnding || !!this.#failure);
      } catch (error) {
        if (error instanceof FsError && !(error instanceof LinkError)) this.#fail(error.reason);
        else this.#client.recover(error);
      }
    }
    if (this.#failure) throw this.#failure;
  }

  #resume(): void {
    const { host, label, fsId } = this.#span;
    const route = this.#client.find((routes) =>
      routes.find(({ span }) => span.fsId === fsId) ??
        routes.find(({ span }) =>
          span.peerType === PeerType.BLOCK && span.label === label && span.host === host
        )
    );
    if (!route) throw new LinkError("the disk is not announced");
    if (route.span.fsId !== fsId) {
      throw new FsError(
        "EIO",
        "its service has restarted, and may have lost writes; open it again",
      );
    }
    this.#attach(route, true);
    for (const request of this.#pending) this.#send(request);
  }

  #attach(route: Route, isResuming: boolean): void {
    const message = new Message(Command.BLK_OPEN);
    const modes = OpenMode.read | (this.readOnly ? 0 : OpenMode.write);
    Object.assign(new BlockOpen(message.page), { modes, keyid: this.#keyid, resume: +isResuming });
    const { exchange, answer } = this.#client.ask(route, message, false);
    if (answer.command === Command.BLK_ERROR) this.#keyid = new BlockResult(answer.page).keyid;
    this.#open = exchange;
  }
}
