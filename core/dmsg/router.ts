/**
 * One node of the mesh. It learns spans from its links, announces its own, and, if it relays, passes
 * on the nearest route to each of the others along with whatever is sent within it.
 */
import { randomUuid } from "../base/uuid.ts";
import { LinkError } from "./errors.ts";
import type { Acceptor, Exchange } from "./exchange.ts";
import { Command, Conn, Message, PeerType, result, Status } from "./layout.ts";
import { type Link, MAX_EXCHANGES } from "./link.ts";
import { decodeSpan, encodeSpan, label, type Span, spanKey } from "./span.ts";

/** It ends the circling of a span whose origin has gone. */
const MAX_DISTANCE = 16;
const MAX_SPANS_PER_LINK = 1024;

/** A "service" relays, a "leaf" only offers, and a "client" only uses. */
export type Role = "service" | "leaf" | "client";

export interface Route {
  span: Span;
  key: string;
  /** Where requests go. Absent from the node's own routes. */
  exchange?: Exchange;
  accept: Acceptor;
}

interface Peer {
  /** The peer types that it wants to hear of, as bits. Absent until it has said so. */
  mask?: Uint8Array;
  announced: Map<string, { route: Route; exchange: Exchange }>;
  spans: number;
}

export class Router {
  readonly id: string = randomUuid();
  readonly host: string;
  /** Hears of each route that comes or goes. */
  onChange: (route: Route, isAdded: boolean) => void = () => {};
  readonly #role: Role;
  readonly #routes = new Set<Route>();
  readonly #peers = new Map<Link, Peer>();
  #isAnnouncementDue = false;

  constructor(role: Role, host: string) {
    this.#role = role;
    this.host = host;
  }

  get links(): Link[] {
    return [...this.#peers.keys()];
  }

  /** The nearest route to each PFS and disk. The node's own come first. */
  routes(): Route[] {
    const rank = ({ exchange, span }: Route): number => exchange ? span.distance : -1;
    const nearest = new Map<string, Route>();
    for (const route of [...this.#routes].sort((a, b) => rank(a) - rank(b))) {
      if (!nearest.has(route.key)) nearest.set(route.key, route);
    }
    return [...nearest.values()];
  }

  /** Announces something of this node's until the returned function is called. */
  offer(what: Omit<Span, "host" | "node" | "distance">, accept: Acceptor): () => void {
    const span = { ...what, host: this.host, node: this.id, distance: 0 };
    const route = { span, key: spanKey(span), accept };
    this.#change(route, true);
    return () => this.#change(route, false);
  }

  /** Takes charge of a link that has not started. */
  attach(link: Link, onReady: () => void = () => {}): void {
    const peer: Peer = { announced: new Map(), spans: 0 };
    link.root.onOpen = (exchange, first) => {
      if (first.command === Command.LNK_CONN) this.#acceptConn(peer, exchange, first);
      else if (first.command === Command.LNK_SPAN) this.#acceptSpan(peer, exchange, first);
      else exchange.close(result(Status.nosupp));
    };
    link.onReady = () => {
      this.#peers.set(link, peer);
      link.whenClosed(() => this.#peers.delete(link));
      const message = new Message(Command.LNK_CONN);
      const conn = new Conn(message.page);
      conn.peer_type = this.#role === "client" ? PeerType.CLIENT : PeerType.ROUTER;
      conn.peer_mask.fill(0xff);
      conn.peer_label = label(this.host);
      link.root.open(message, false);
      onReady();
    };
  }

  #acceptConn(peer: Peer, exchange: Exchange, first: Message): void {
    if (peer.mask) throw new LinkError("the peer has introduced itself twice");
    if (first.isLast) return exchange.close();
    const conn = new Conn(first.page);
    peer.mask = conn.peer_mask;
    exchange.link.mayIdle = this.#role !== "client" && conn.peer_type === PeerType.CLIENT;
    exchange.onMessage = ({ isLast }) => {
      if (!isLast) return;
      peer.mask = undefined;
      this.#announce(exchange.link, peer, []);
      exchange.close();
    };
    exchange.send(result());
    // At once, so that a ping after the introduction returns when all is announced.
    this.#announce(exchange.link, peer, this.routes());
  }

  #acceptSpan(peer: Peer, exchange: Exchange, first: Message): void {
    const span = decodeSpan(first);
    if (first.isLast) return exchange.close();
    exchange.send(result());
    if (span.node === this.id || span.distance > MAX_DISTANCE) return;
    if (++peer.spans > MAX_SPANS_PER_LINK) throw new LinkError("the peer announces too much");
    const route = { span, key: spanKey(span), exchange, accept: relayInto(exchange) };
    exchange.onMessage = ({ isLast }) => {
      if (!isLast) return;
      peer.spans--;
      exchange.close();
      this.#change(route, false);
    };
    this.#change(route, true);
  }

  #change(route: Route, isAdded: boolean): void {
    if (isAdded) this.#routes.add(route);
    else this.#routes.delete(route);
    this.onChange(route, isAdded);
    if (this.#isAnnouncementDue || this.#role === "client") return;
    this.#isAnnouncementDue = true;
    queueMicrotask(() => {
      this.#isAnnouncementDue = false;
      const routes = this.routes();
      for (const [link, peer] of this.#peers) this.#announce(link, peer, routes);
    });
  }

  /** A route stays announced while it lasts, so that a nearer one cuts no request short. */
  #announce(link: Link, { mask, announced }: Peer, routes: readonly Route[]): void {
    for (const [key, { route, exchange }] of announced) {
      if (mask && this.#routes.has(route)) continue;
      announced.delete(key);
      exchange.close();
    }
    for (const route of routes) {
      const { span, key, exchange: source } = route;
      const isWanted = mask && mask[span.peerType >> 3] & 1 << (span.peerType & 7);
      if (!isWanted || announced.has(key) || announced.size >= MAX_SPANS_PER_LINK) continue;
      if (source && (this.#role !== "service" || source.link === link)) continue;
      const distance = source ? span.distance + 1 : 0;
      if (distance > MAX_DISTANCE || link.failure) continue;
      const exchange = link.root.open(encodeSpan({ ...span, distance }), false);
      exchange.onOpen = route.accept;
      announced.set(key, { route, exchange });
    }
  }
}

/** Gives each exchange a twin within `parent`, and passes their messages both ways. */
function relayInto(parent: Exchange): Acceptor {
  return (near, first) => {
    // The next node would end a link that went past its limit, and others depend on that link.
    if (parent.isEnding || parent.link.openedByUs >= MAX_EXCHANGES / 2) {
      return near.close(result(Status.cantcirc));
    }
    const far = parent.open(first, first.isLast, (answer) => {
      near.send(answer, answer.isLast);
      if (answer.isLast) far.close();
    });
    near.link.waitFor(far.link);
    near.onOpen = relayInto(far);
    near.onMessage = (message) => {
      far.send(message, message.isLast);
      near.link.waitFor(far.link);
    };
  };
}
