/**
 * A DMSG transaction, here called an exchange to tell it from a file system's. Each side sends
 * messages until one that is marked as its last. Exchanges nest, and end with their parent.
 */
import { failureIn, LinkError } from "./errors.ts";
import { Flag, type Message, result, Status } from "./layout.ts";

const ANSWER_TIMEOUT_MS = 60_000;

/** Handles an exchange that the peer has opened with the message `first`. */
export type Acceptor = (exchange: Exchange, first: Message) => void;

/** What an exchange needs from the link that carries it. */
export interface Transport {
  /** Makes a new exchange within `parent`, and gives it an unused id. */
  register(parent: Exchange): Exchange;
  unregister(exchange: Exchange): void;
  /** `circuit` is DMSG's name for the id of the exchange's parent. */
  transmit(message: Message, flags: number, msgid: bigint, circuit: bigint): void;
}

export class Exchange {
  readonly #transport: Transport;
  readonly id: bigint;
  /** Whether this side opened it. */
  readonly isOurs: boolean;
  readonly parent: Exchange | undefined;
  readonly children = new Set<Exchange>();
  /**
   * Called with each message after the one that opened the exchange. If the exchange is lost, it is
   * called with a last message that has the status `lostlink`.
   */
  onMessage: (message: Message) => void = ({ isLast }) => isLast && this.close();
  /** Called with each exchange that the peer opens within this one. */
  onOpen: Acceptor = (child) => child.close(result(Status.nosupp));
  hasSentFirst = false;
  hasSentLast = false;
  hasReceivedFirst = false;
  hasReceivedLast = false;

  constructor(transport: Transport, id: bigint, isOurs: boolean, parent?: Exchange) {
    this.#transport = transport;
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
    const child = this.#transport.register(this);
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

  /** Does nothing once this side has sent its last message. */
  send(message: Message, isLast = false): void {
    if (this.hasSentLast) return;
    const flags = (this.hasSentFirst ? 0 : Flag.create) | (isLast ? Flag.delete : 0) |
      (this.isOurs ? 0 : Flag.reply | Flag.revtrans) | (this.parent!.isOurs ? 0 : Flag.revcirc);
    this.hasSentFirst = true;
    this.hasSentLast = isLast;
    if (isLast) this.#abortChildren();
    this.#transport.transmit(message, flags, this.id, this.parent!.id);
    if (this.hasSentLast && this.hasReceivedLast) this.#forget();
  }

  close(last: Message = result()): void {
    this.send(last, true);
  }

  /** The link calls this with each message that arrives. It is passed on to `handle`. */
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
    this.#transport.unregister(this);
  }
}
