/**
 * One connection to a peer, over any stream of bytes. Whatever the peer does wrong ends this link
 * and nothing else, and what the link holds in memory is bounded in both directions.
 */
import { MiB } from "../base/size.ts";
import { type KeyPair, SecureChannel } from "./channel.ts";
import { LinkError } from "./errors.ts";
import { Exchange, type Transport } from "./exchange.ts";
import { encodeFrame, FrameReader } from "./frame.ts";
import { Command, Flag, Header, Message } from "./layout.ts";

/** While this much is unsent, no more requests are read. */
const CONGESTED_BYTES = 6 * MiB;
/** Relayed answers cannot be held back, so a peer that lets this much pile up is dropped. */
const MAX_UNSENT_BYTES = 32 * MiB;
export const MAX_EXCHANGES = 8192;
const MAX_NESTING = 8;
const MESSAGES_PER_TURN = 256;
/** These limits count calls of `tick`, which come once a second. */
const PING_TICKS = 3;
const SILENCE_TICKS = 10;
const UNREAD_TICKS = 30;

/** The stream of bytes under a link, such as a socket. */
export interface Wire {
  /** The bytes that were given to `write` and have not been sent yet. */
  readonly unsent: number;
  write(bytes: Uint8Array): void;
  setReading(isReading: boolean): void;
  /** Runs `action` once other links have had a turn. Absent if this is the only link. */
  later?(action: () => void): void;
  close(): void;
}

export class Link implements Transport {
  readonly name: string;
  /** The parent of the outermost exchanges. */
  readonly root: Exchange = new Exchange(this, 0n, true);
  readonly isEncrypted: boolean;
  /** Why the link ended, once it has. */
  failure: LinkError | undefined;
  /**
   * Whether the peer need not answer pings. A client's thread may be busy for any length of time.
   */
  mayIdle = false;
  /** Called once the peer is authenticated, before any of its messages is handled. */
  onReady: () => void = () => {};
  /** Called with each message that belongs to no exchange. */
  onOneWay: (message: Message, isReply: boolean) => void = () => {};
  readonly #closeListeners: ((failure: LinkError) => void)[] = [];
  readonly #wire: Wire;
  readonly #channel: SecureChannel | undefined;
  readonly #reader = new FrameReader();
  readonly #ours = new Map<bigint, Exchange>();
  readonly #theirs = new Map<bigint, Exchange>();
  /** The links that have stopped reading until this one drains. */
  readonly #waiters = new Set<Link>();
  #waitsFor: Link | undefined;
  #pongs: ((() => void) | undefined)[] = [];
  #isReady = false;
  #lastId = 0n;
  #sequence = 0;
  #turnLeft = MESSAGES_PER_TURN;
  readonly #ticks = { age: 0, sinceReceived: 0, sinceSent: 0, sinceDrained: 0 };

  /** Without `keys`, nothing is encrypted. Set the listeners, then call `start`. */
  constructor(name: string, wire: Wire, isCaller: boolean, keys?: KeyPair) {
    this.name = name;
    this.#wire = wire;
    this.isEncrypted = keys !== undefined;
    this.#channel = keys && new SecureChannel(keys, isCaller, (bytes) => wire.write(bytes));
  }

  get isReady(): boolean {
    return this.#isReady;
  }

  get openedByUs(): number {
    return this.#ours.size;
  }

  start(): void {
    if (this.#isReady || this.#channel?.isReady === false) return;
    this.#isReady = true;
    this.onReady();
  }

  whenClosed(listener: (failure: LinkError) => void): void {
    if (this.failure) listener(this.failure);
    else this.#closeListeners.push(listener);
  }

  /** Takes bytes from the wire. The caller must not reuse the array. */
  receive(bytes: Uint8Array): void {
    this.#ticks.sinceReceived = 0;
    this.#closeOnError(() => {
      for (const plain of this.#channel?.receive(bytes) ?? [bytes]) this.#reader.push(plain);
      this.start();
    });
    this.#dispatchAll();
  }

  /** The wire calls this whenever it has sent some bytes. */
  drained(): void {
    this.#ticks.sinceDrained = 0;
    if (this.#isCongested) return;
    const waiters = [...this.#waiters];
    this.#waiters.clear();
    for (const link of waiters) link.#waitsFor = undefined;
    for (const link of [this, ...waiters]) link.#dispatchAll();
  }

  /** Stops reading while `other`, to which this link's requests go, is congested. */
  waitFor(other: Link): void {
    if (!other.#isCongested) return;
    this.#waitsFor = other;
    other.#waiters.add(this);
  }

  /**
   * Keeps the link alive, or ends it if it has stalled. Time in which we are busy does not count.
   */
  tick(): void {
    const ticks = this.#ticks;
    ticks.age++;
    ticks.sinceSent++;
    ticks.sinceReceived = this.#isPaused ? 0 : ticks.sinceReceived + 1;
    ticks.sinceDrained = this.#wire.unsent > 0 ? ticks.sinceDrained + 1 : 0;
    const isSilent = ticks.sinceReceived >= SILENCE_TICKS;
    if (!this.#isReady) {
      if (ticks.age >= SILENCE_TICKS) this.close("the handshake timed out");
    } else if (ticks.sinceDrained >= UNREAD_TICKS) this.close("the peer has stopped reading");
    else if (isSilent && (this.#reader.isMidway || this.#channel?.isMidway)) {
      this.close("a message stalled halfway");
    } else if (this.mayIdle) return;
    else if (isSilent) this.close("the peer has gone silent");
    else if (ticks.sinceSent >= PING_TICKS || ticks.sinceReceived === PING_TICKS) this.ping();
  }

  /** `onPong` is called once the peer has acted on everything that was sent before. */
  ping(onPong?: () => void): void {
    if (this.#pongs.push(onPong) > MAX_EXCHANGES) this.close("the peer answers no pings");
    this.sendOneWay(new Message(Command.LNK_PING));
  }

  /** Sends a message outside any exchange. */
  sendOneWay(message: Message, isReply = false): void {
    this.transmit(message, isReply ? Flag.reply : 0, 0n, 0n);
  }

  close(reason = "the link was closed"): void {
    if (this.failure) return;
    this.failure = new LinkError(reason);
    this.#wire.close();
    if (this.#waitsFor) this.#waitsFor.#waiters.delete(this);
    this.root.abort();
    for (const listener of this.#closeListeners) listener(this.failure);
    this.drained();
  }

  transmit(message: Message, flags: number, msgid: bigint, circuit: bigint): void {
    if (this.failure) return;
    const frame = encodeFrame(message, { flags, msgid, circuit, sequence: this.#sequence++ });
    (this.#channel ?? this.#wire).write(frame);
    this.#ticks.sinceSent = 0;
    // The link is closed later, because the sender does not expect listeners to run during this
    // call.
    if (this.#wire.unsent > MAX_UNSENT_BYTES || this.#ours.size > 2 * MAX_EXCHANGES) {
      queueMicrotask(() => this.close("the peer does not keep up"));
    }
  }

  register(parent: Exchange): Exchange {
    const exchange = new Exchange(this, ++this.#lastId, true, parent);
    this.#ours.set(exchange.id, exchange);
    return exchange;
  }

  unregister(exchange: Exchange): void {
    const table = exchange.isOurs ? this.#ours : this.#theirs;
    if (table.get(exchange.id) === exchange) table.delete(exchange.id);
  }

  get #isCongested(): boolean {
    return !this.failure && this.#wire.unsent > CONGESTED_BYTES;
  }

  get #isPaused(): boolean {
    return this.#isCongested || this.#waitsFor !== undefined || this.#turnLeft <= 0;
  }

  #dispatchAll(): void {
    this.#closeOnError(() => {
      for (let message; !this.failure;) {
        const isPaused = this.#isPaused;
        if (isPaused || !(message = this.#reader.next())) return this.#wire.setReading(!isPaused);
        this.#dispatch(message);
        if (!this.#wire.later || --this.#turnLeft > 0) continue;
        this.#wire.later(() => {
          this.#turnLeft = MESSAGES_PER_TURN;
          this.#dispatchAll();
        });
      }
    });
  }

  #closeOnError(action: () => void): void {
    try {
      if (!this.failure) action();
    } catch (error) {
      this.close(error instanceof LinkError ? error.reason : `internal error: ${error}`);
    }
  }

  #dispatch(message: Message): void {
    const { header } = message;
    const has = (flag: number): boolean => (header.cmd & flag) !== 0;
    const [id, circuit] = [header.exact(Header.OFFSET.msgid), header.exact(Header.OFFSET.circuit)];
    const parent = circuit === 0n
      ? this.root
      : (has(Flag.revcirc) ? this.#ours : this.#theirs).get(circuit);
    // The peer may have sent this message before it learned that the parent exchange had ended.
    if (!parent || parent.isEnding) return;
    const exchange = (has(Flag.revtrans) ? this.#ours : this.#theirs).get(id);
    if (has(Flag.create) && !has(Flag.reply)) return this.#accept(id, parent, message);
    if (exchange?.parent === parent && !exchange.hasReceivedLast) {
      if (has(Flag.create) !== exchange.hasReceivedFirst) return exchange.receive(message);
    } else if (!exchange && !has(Flag.create | Flag.delete)) {
      return this.#receiveOneWay(message, has(Flag.reply));
    }
    if (!has(Flag.abort)) throw new LinkError("a message is out of turn in its transaction");
  }

  #accept(id: bigint, parent: Exchange, first: Message): void {
    let depth = 0;
    for (let above = parent.parent; above; above = above.parent) depth++;
    if (id === 0n || this.#theirs.has(id)) throw new LinkError("a transaction id is in use");
    if (this.#theirs.size >= MAX_EXCHANGES || depth >= MAX_NESTING) {
      throw new LinkError("the peer has too many transactions open");
    }
    const exchange = new Exchange(this, id, false, parent);
    this.#theirs.set(id, exchange);
    exchange.receive(first, () => parent.onOpen(exchange, first));
  }

  #receiveOneWay(message: Message, isReply: boolean): void {
    if (message.command !== Command.LNK_PING) this.onOneWay(message, isReply);
    else if (isReply) this.#pongs.shift()?.();
    else this.sendOneWay(new Message(Command.LNK_PING), true);
  }
}
