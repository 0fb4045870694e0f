/**
 * A DMSG transaction, here called an exchange to tell it from a file system's. Each side sends
 * messages until one that is marked as its last. Exchanges nest, and end with their parent.
 */
import { failureIn, LinkError } from "./errors.ts";
import { Flag, type Message, result, Status } from "./layout.ts";
import type { Link } from "./link.ts";

const ANSWER_TIMEOUT_MS = 60_000;

export type Acceptor = (exchange: Exchange, first: Message) => void;

export class Exchange {
  readonly link: Link;
  readonly id: bigint;
  /** Whether this side opened it. */
  readonly isOurs: boolean;
  readonly parent: Exchange | undefined;
  readonly children = new Set<Exchange>();
  /**
   * Hears each message after the one that opened the exchange. If it is lost, this hears a last
   * message with the status `lostlink`.
   */
  onMessage: (message: Message) => void = ({ isLast }) => isLast && this.close();
  /** Hears of each exchange that the peer opens within this one. */
  onOpen: Acceptor = (child) => child.close(result(Status.nosupp));
  hasSentFirst = false;
  hasSentLast = false;
  hasReceivedFirst = false;
  hasReceivedLast = false;

  constructor(link: Link, id: bigint, isOurs: boolean, parent?: Exchange) {
    this.link = link;
    this.id = id;
    this.isOurs = isOurs;
    this.parent = parent;
    parent?.children.add(this);
  }

  get isEnding(): boolean {
    return this.hasSentLast || this.hasReceivedLast;
  }

  /** Opens an exchange within this one. `onMessage` is never called before this returns. */
  open(first: Message, isLast: boolean, onMessage?: (message: Message) => void): Exchange {
    if (this.isEnding) throw new LinkError("the link was lost");
    const child = this.link.register(this);
    if (onMessage) child.onMessage = onMessage;
    child.send(first, isLast);
    return child;
  }

  /** Opens an exchange and waits for the first answer. Unless `isLast`, the caller closes it. */
  ask(first: Message, isLast = true): Promise<{ exchange: Exchange; answer: Message }> {
    return new Promise((resolve, reject) => {
      const exchange = this.open(first, isLast, (answer) => {
        clearTimeout(timer);
        const failure = failureIn(answer);
        if (failure || answer.isLast) exchange.close();
        if (failure) reject(failure);
        else resolve({ exchange, answer });
      });
      const timer = setTimeout(() => {
        exchange.close();
        reject(new LinkError("the peer does not answer"));
      }, ANSWER_TIMEOUT_MS);
    });
  }

  /** Does nothing once this side has sent its last. */
  send(message: Message, isLast = false): void {
    if (this.hasSentLast) return;
    const flags = (this.hasSentFirst ? 0 : Flag.create) | (isLast ? Flag.delete : 0) |
      (this.isOurs ? 0 : Flag.reply | Flag.revtrans) | (this.parent!.isOurs ? 0 : Flag.revcirc);
    this.hasSentFirst = true;
    this.hasSentLast = isLast;
    if (isLast) this.#abortChildren();
    this.link.transmit(message, flags, this.id, this.parent!.id);
    if (this.hasSentLast && this.hasReceivedLast) this.#forget();
  }

  close(last: Message = result()): void {
    this.send(last, true);
  }

  /** For the link: takes a message, and has `handle` act on it. */
  receive(message: Message, handle: (message: Message) => void = this.onMessage): void {
    this.hasReceivedFirst = true;
    this.hasReceivedLast = message.isLast;
    if (message.isLast) this.#abortChildren();
    if (this.hasSentLast && this.hasReceivedLast) this.#forget();
    handle(message);
  }

  /** Ends the exchange without waiting for the peer. */
  abort(): void {
    const lost = result(Status.lostlink);
    const wasWaiting = !this.hasReceivedLast;
    this.hasReceivedLast = true;
    this.#abortChildren();
    if (this.parent) this.close(lost);
    this.#forget();
    lost.header.cmd = Flag.delete;
    if (wasWaiting && this.parent) this.onMessage(lost);
  }

  #abortChildren(): void {
    for (const child of this.children) child.abort();
  }

  #forget(): void {
    this.parent?.children.delete(this);
    this.link.unregister(this);
  }
}
