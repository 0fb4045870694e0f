/**
 * A DMSG client that blocks its thread, as the synchronous `BlockDevice` and `FileSystem` require.
 */
import { FsError } from "../fs/errors.ts";
import { failureIn, LinkError } from "./errors.ts";
import type { Exchange } from "./exchange.ts";
import type { Message } from "./layout.ts";
import type { Link } from "./link.ts";
import { type Route, Router } from "./router.ts";

/** How long an announcement or an answer may take to be relayed through the other nodes. */
const RELAY_SECONDS = 2;
const RETRY_MS = 250;

/** What a blocking client needs from its host. */
export interface Dialer {
  /** Returns a link that has not started, or throws. */
  dial(): Link;
  /** Passes what arrives within the time to the latest link. Returns whether anything arrived. */
  poll(ms: number): boolean;
  sleep(ms: number): void;
  close(): void;
}

export class BlockingClient {
  readonly #dialer: Dialer;
  #link: Link | undefined;
  #router = new Router("client", "");

  constructor(dialer: Dialer) {
    this.#dialer = dialer;
  }

  /** The route that `choose` picks. It connects first if there is no link. */
  find(choose: (routes: Route[]) => Route | undefined): Route | undefined {
    if (!this.#link || this.#link.failure) this.#connect();
    let route: Route | undefined;
    this.until(() => (route = choose(this.#router.routes())) !== undefined, RELAY_SECONDS);
    return route;
  }

  /** Handles the link's messages until `isDone`. Throws if the link ends first. */
  until(isDone: () => boolean, seconds = Infinity): void {
    const link = this.#link!;
    const end = performance.now() + 1000 * seconds;
    while (!isDone() && performance.now() < end) {
      if (link.failure) throw link.failure;
      if (!this.#dialer.poll(1000)) link.tick();
    }
  }

  /** Opens an exchange along a route that `find` gave, and waits for its first answer. */
  ask(
    route: Route,
    request: Message,
    isLast: boolean,
    seconds?: number,
  ): { exchange: Exchange; answer: Message } {
    if (!route.exchange) throw new LinkError("the link was lost");
    let answer: Message | undefined;
    const exchange = route.exchange.open(request, isLast, (received) => {
      answer ??= received;
      if (received.isLast) exchange.close();
    });
    this.until(() => answer !== undefined, seconds);
    if (!answer) throw new LinkError("the peer does not answer");
    const failure = failureIn(answer);
    if (failure) throw failure;
    return { exchange, answer };
  }

  /** Waits a moment after a lost link. Any other failure is thrown again. */
  recover(error: unknown): void {
    if (!(error instanceof LinkError)) throw error;
    this.#dialer.sleep(RETRY_MS);
  }

  /** Waits until the peer has seen the end of `exchange`, or the link has ended. */
  finish(exchange: Exchange): void {
    exchange.close();
    try {
      this.until(() => exchange.hasReceivedLast, RELAY_SECONDS);
    } catch (error) {
      if (!(error instanceof FsError)) throw error;
    }
  }

  close(): void {
    this.#link?.close();
    this.#dialer.close();
  }

  #connect(): void {
    const link = this.#link = this.#dialer.dial();
    let isAnnounced = false;
    this.#router = new Router("client", "");
    this.#router.attach(link, () => link.ping(() => isAnnounced = true));
    link.start();
    this.until(() => isAnnounced);
  }
}
