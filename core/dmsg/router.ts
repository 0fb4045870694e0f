/**
 * One node of the network. A span is the announcement of a PFS or a disk, and a route is a span
 * with the way to reach it. The router learns spans from its links and announces its own. If it
 * relays, it also announces the nearest route to each of the others, and passes on the requests
 * that use them.
 */
import { randomUuid } from "../base/uuid.ts";
import { LinkError } from "./errors.ts";
import type { Acceptor, Exchange } from "./exchange.ts";
import { Command, Conn, Message, PeerType, result, Status } from "./layout.ts";
import { type Link, MAX_EXCHANGES } from "./link.ts";
import { decodeSpan, encodeSpan, label, type Span, spanKey } from "./span.ts";

/** Without this limit, a span whose origin has gone would be relayed round a loop for ever. */
const MAX_DISTANCE = 16;
const MAX_SPANS_PER_LINK = 1024;

/** A "service" relays, a "leaf" only offers, and a "client" only uses. */
export type Role = "service" | "leaf" | "client";

/** The way to one PFS or disk. */
export interface Route {
  span: Span;
  key: string;
  /**
   * The announcement's exchange, within which requests are opened. The node's own routes have none.
   */
  exchange?: Exchange;
  /** The link that carries that exchange. */
  link?: Link;
  /** Handles a request that has come over the link `from`. */
  accept(request: Exchange, first: Message, from: Link): void;
}

interface Peer {
  link: Link;
  /** The peer types that it wants to be told of, as bits. Absent until it has said so. */
  mask?: Uint8Array;
  announced: Map<string, { route: Route; exchange: Exchange }>;
  spans: number;
}

export class Router {
  readonly id: string = randomUuid();
  readonly host: string;
  /** Called with each route that comes or goes. */
  onChange: (route: Route, isAdded: boolean) => void = () => {};
  readonly #role: Role;
  readonly #routes = new Set<Route>();
  readonly #peers = new Set<Peer>();
  #isAnnouncementDue = false;

  constructor(role: Role, host: string) {
    this.#role = role;
    this.host = host;
  }

  get links(): Link[] {
    return [...this.#peers].map(({ link }) => link);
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

  /** Routes over the link from now on. The link must not have started yet. */
  attach(link: Link, onReady: () => void = () => {}): void {
    const peer: Peer = { link, announced: new Map(), spans: 0 };
    link.root.onOpen = (exchange, first) => {
      if (first.command === Command.LNK_CONN) this.#acceptConn(peer, exchange, first);
      else if (first.command === Command.LNK_SPAN) this.#acceptSpan(peer, exchange, first);
      else exchange.close(result(Status.nosupp));
    };
    link.onReady = () => {
      this.#peers.add(peer);
      link.whenClosed(() => this.#peers.delete(peer));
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
    peer.link.mayIdle = this.#role !== "client" && conn.peer_type === PeerType.CLIENT;
    exchange.onMessage = ({ isLast }) => {
      if (!isLast) return;
      peer.mask = undefined;
      this.#announce(peer, []);
      exchange.close();
    };
    exchange.send(result());
    // Announcing at once lets the peer use a ping to learn when it has been told of everything.
    this.#announce(peer, this.routes());
  }

  #acceptSpan(peer: Peer, exchange: Exchange, first: Message): void {
    const span = decodeSpan(first);
    if (first.isLast) return exchange.close();
    exchange.send(result());
    if (span.node === this.id || span.distance > MAX_DISTANCE) return;
    if (++peer.spans > MAX_SPANS_PER_LINK) throw new LinkError("the peer announces too much");
    const { link } = peer;
    const route = { span, key: spanKey(span), exchange, link, accept: relayInto(exchange, link) };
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
      for (const peer of this.#peers) this.#announce(peer, routes);
    });
  }

  /**
   * A route stays announced while it exists. Replacing it by a nearer one would abort its requests.
   */
  #announce({ link, mask, announced }: Peer, routes: readonly Route[]): void {
    for (const [key, { route, exchange }] of announced) {
      if (mask && this.#routes.has(route)) continue;
      announced.delete(key);
      exchange.close();
    }
    for (const route of routes) {
      const { span, key, link: source } = route;
      const isWanted = mask && mask[span.peerType >> 3] & 1 << (span.peerType & 7);
      if (!isWanted || announced.has(key) || announced.size >= MAX_SPANS_PER_LINK) continue;
      if (source && (this.#role !== "service" || source === link)) continue;
      const distance = source ? span.distance + 1 : 0;
      if (distance > MAX_DISTANCE || link.failure) continue;
      const exchange = link.root.open(encodeSpan({ ...span, distance }), false);
      exchange.onOpen = (request, first) => route.accept(request, first, link);
      announced.set(key, { route, exchange });
    }
  }
}

/**
 * Opens a second exchange within `parent` for each request, and passes messages between the two.
 */
function relayInto(parent: Exchange, to: Link): Route["accept"] {
  return (near, first, from) => {
    // The next node would end a link that went past its limit, and others depend on that link.
    if (parent.isEnding || to.openedByUs >= MAX_EXCHANGES / 2) {
      return near.close(result(Status.cantcirc));
    }
    const far = parent.open(first, first.isLast, (answer) => {
      near.send(answer, answer.isLast);
      if (answer.isLast) far.close();
    });
    from.waitFor(to);
    near.onOpen = (request, message) => relayInto(far, to)(request, message, from);
    near.onMessage = (message) => {
      far.send(message, message.isLast);
      from.waitFor(to);
    };
  };
}
