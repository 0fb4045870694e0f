/**
 * Exports a device to other nodes, as DragonFly's XDISK.
 *
 * There is one writer at a time. Its key outlives its link, so that it can resume; but once another
 * writer has opened the disk, the first can never write again.
 */
import type { BlockDevice } from "../device/device.ts";
import { FsError } from "../fs/errors.ts";
import { randomUuid } from "../base/uuid.ts";
import { answerOf, errorAnswer } from "./errors.ts";
import type { Exchange } from "./exchange.ts";
import {
  BlockIo,
  BlockOpen,
  BlockResult,
  Command,
  MAX_AUX_BYTES,
  Message,
  newKey,
  OpenMode,
  PeerType,
  result,
  Status,
} from "./layout.ts";
import type { Router } from "./router.ts";

export class DiskServer {
  readonly #device: BlockDevice;
  #writer: { keyid: number; exchange: Exchange } | undefined;
  /** The first write that failed. After it, writes that were acknowledged may be lost too. */
  #failure: unknown;

  /** Announces the device until the router's links close. */
  constructor(router: Router, name: string, device: BlockDevice) {
    this.#device = device;
    const ids = { clusterId: router.id, fsId: randomUuid(), pfsType: 0, term: 0 };
    const span = { ...ids, peerType: PeerType.BLOCK, label: name, bytes: device.size };
    router.offer(span, (exchange, first) => {
      if (first.command !== Command.BLK_OPEN) return exchange.close(result(Status.nosupp));
      try {
        this.#open(exchange, first);
      } catch (error) {
        exchange.close(errorAnswer(error));
      }
    });
  }

  #open(exchange: Exchange, first: Message): void {
    const request = new BlockOpen(first.page);
    const keyid = request.keyid || newKey();
    if (request.modes & OpenMode.write) {
      if (this.#device.readOnly) throw new FsError("EROFS", "the disk is exported read-only");
      if (this.#writer?.keyid !== keyid) {
        if (request.resume) throw new FsError("EIO", "another writer has opened the disk since");
        if (this.#writer?.exchange.isEnding === false) {
          throw new FsError("EBUSY", "the disk is open for writing elsewhere");
        }
      }
      this.#writer = { keyid, exchange };
      exchange.onMessage = ({ isLast }) => {
        if (isLast) exchange.close(answerOf(() => this.#change(() => this.#device.flush())));
      };
    }
    exchange.onOpen = (child, message) => {
      child.close(answerOf(() => this.#transfer(exchange, message)));
    };
    const answer = new Message(Command.BLK_ERROR);
    new BlockResult(answer.page).keyid = keyid;
    exchange.send(answer, first.isLast);
  }

  #transfer(open: Exchange, { command, page, aux }: Message): Message {
    const device = this.#device;
    const changes: Record<number, (io: BlockIo) => void> = {
      [Command.BLK_WRITE]: ({ offset }) => device.write(offset, aux),
      [Command.BLK_FREEBLKS]: ({ offset, bytes }) => device.zero(offset, bytes),
      [Command.BLK_FLUSH]: () => device.flush(),
    };
    if (command !== Command.BLK_READ && !changes[command]) return result(Status.nosupp);
    const io = new BlockIo(page);
    const isTooLong = command === Command.BLK_READ && io.bytes > MAX_AUX_BYTES;
    const isShort = command === Command.BLK_WRITE && aux.length !== io.bytes;
    if (isTooLong || isShort || io.offset + io.bytes > device.size) {
      throw new FsError("EINVAL", `cannot transfer ${io.bytes} bytes at offset ${io.offset}`);
    }
    if (command === Command.BLK_READ) {
      const bytes = new Uint8Array(io.bytes);
      device.read(io.offset, bytes);
      return new Message(Command.BLK_ERROR, bytes);
    }
    // This also stops what a lost link delivers late from overwriting newer data.
    if (this.#writer?.exchange !== open) throw new FsError("EBADF", "not open for writing");
    return this.#change(() => changes[command](io));
  }

  #change(change: () => void): Message {
    // A flush that fails may pass when it is sent again, though the data is gone.
    if (this.#failure) throw this.#failure;
    try {
      change();
    } catch (error) {
      throw this.#failure = error;
    }
    return new Message(Command.BLK_ERROR);
  }
}
