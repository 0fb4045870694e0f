/** A client that blocks its thread, for the interfaces that are synchronous. */
import { FsError } from "../fs/errors.ts";
import { LinkError } from "./errors.ts";
import type { Exchange } from "./exchange.ts";
import type { Link } from "./link.ts";
import { type Route, Router } from "./router.ts";

/** In seconds: how long a span may take to come through the mesh. */
const SPAN_PATIENCE = 2;
const RETRY_MS = 250;

/** What a blocking client needs from its host. */
export interface Dialer {
  /** Returns a link that has not started, or throws. */
  dial(): Link;
  /** Gives the last link what arrives within the time. Returns whether anything did. */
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

  /** The route that `choose` picks, over a new link if there is none. */
  find(choose: (routes: Route[]) => Route | undefined): Route | undefined {
    if (!this.#link || this.#link.failure) this.#connect();
    let route: Route | undefined;
    this.until(() => (route = choose(this.#router.routes())) !== undefined, SPAN_PATIENCE);
    return route;
  }

  /** Serves the link until `isDone`. Throws if it ends first. */
  until(isDone: () => boolean, seconds = Infinity): void {
    const link = this.#link!;
    const end = performance.now() + 1000 * seconds;
    while (!isDone() && performance.now() < end) {
      if (link.failure) throw link.failure;
      if (!this.#dialer.poll(1000)) link.tick();
    }
  }

  /** Waits a moment after a lost link. Any other failure is thrown on. */
  recover(error: unknown): void {
    if (!(error instanceof LinkError)) throw error;
    this.#dialer.sleep(RETRY_MS);
  }

  /** Waits until the peer has seen the end of `exchange`, or can no longer. */
  finish(exchange: Exchange): void {
    exchange.close();
    try {
      this.until(() => exchange.hasReceivedLast, SPAN_PATIENCE);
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
