/** The cluster service: listens, keeps its links up, and serves the PFSs and disks it is given. */
import type { AddressInfo, Server, Socket } from "node:net";
import type { BlockDevice } from "../../core/device/device.ts";
import { DiskServer } from "../../core/dmsg/disk_server.ts";
import type { Link } from "../../core/dmsg/link.ts";
import { Router } from "../../core/dmsg/router.ts";
import { serveShell } from "../../core/dmsg/shell.ts";
import { InputError } from "../../core/fs/errors.ts";
import {
  type Address,
  DEFAULT_HOST,
  formatAddress,
  isRemoteDisk,
  linkAddress,
  parseAddress,
} from "./address.ts";
import { configDirectory, readAutoconn } from "./config.ts";
import { ServiceLog } from "./service_log.ts";
import { Members } from "./members.ts";
import type { PeerOptions } from "./remote.ts";
import { type ImageExport, mergeExports, ServedImage } from "./served_image.ts";
import { connect, linkOver, listen } from "./socket.ts";
import { PEER_CLOSED } from "./socket_errors.ts";

const MAX_LINKS = 128;
/** This keeps one peer from using up every link. */
const MAX_LINKS_PER_ADDRESS = 48;
const MAX_SPANS_ASKED = 16;
const UPKEEP_MS = 500;
const DISK_NAME = /^[\w.+-]{1,127}$/;

/** The options of `startService`. */
export interface ServiceOptions extends PeerOptions {
  /** `HOST[:PORT]`, or false for none. Default: 127.0.0.1:987. */
  listen?: string | false;
  /** Nodes to keep a link to, beside those in `autoconn` and in the images' cluster links. */
  connect?: readonly string[];
  /** The images whose PFSs are served. */
  images?: readonly ImageExport[];
  /** Devices to export, by name. They stay the caller's to close. */
  disks?: Readonly<Record<string, BlockDevice>>;
  /** Whether to pass on what other nodes announce. Default: true. */
  relay?: boolean;
  /** The seconds between a slave's looks at its master. Default: 1. */
  interval?: number;
  /** Gets the log, a line at a time. */
  onLog?: (line: string, isDetail: boolean) => void;
}

/** A running cluster service. */
export interface Service {
  /** Where it listens, as `HOST:PORT`. */
  readonly address: string | undefined;
  /** A line for each link and each PFS. */
  status(): string[];
  /** Ends its links and syncs, and stops listening. */
  close(): Promise<void>;
}

/** The error for an attempt to export another node's disk. */
export function relayedInstead(disk: string): InputError {
  return new InputError(`${disk}: link to its node, and it is relayed`);
}

/** Resolves once the service listens. It runs until it is closed. */
export async function startService(options: ServiceOptions = {}): Promise<Service> {
  const node = new Node(options);
  try {
    await node.start();
    return node;
  } catch (error) {
    await node.close();
    throw error;
  }
}

class Node implements Service {
  readonly router: Router;
  address: string | undefined;
  readonly #options: ServiceOptions;
  readonly #config: string;
  readonly #log: ServiceLog;
  readonly #images: ServedImage[];
  readonly #members: Members;
  readonly #givenAddresses: Address[];
  readonly #links = new Map<Link, string>();
  /** The links that this node makes, by address. One that `isKept` is made again when it ends. */
  readonly #outgoing = new Map<string, { stop: AbortController; isKept: boolean }>();
  readonly #timers: ReturnType<typeof setInterval>[] = [];
  #server: Server | undefined;
  #boundHost: string | undefined;

  constructor(options: ServiceOptions) {
    this.#options = options;
    const hostname = globalThis.process.getBuiltinModule("node:os").hostname();
    this.router = new Router(options.relay === false ? "leaf" : "service", hostname);
    this.#config = configDirectory(options.config);
    this.#log = new ServiceLog(options.onLog);
    this.#givenAddresses = (options.connect ?? []).map(parseAddress);
    this.#images = mergeExports(options.images ?? []).map((image) => new ServedImage(image));
    this.#members = new Members(this.router, this.#images, this.#log);
  }

  async start(): Promise<void> {
    const { listen: where = DEFAULT_HOST, interval = 1, disks = {} } = this.#options;
    if (!(interval >= 0.01 && interval <= 86_400 * 7)) {
      throw new InputError("the interval must be from 0.01 to 604800 seconds");
    }
    for (const image of this.#images) image.validate();
    for (const [name, device] of Object.entries(disks)) {
      if (!DISK_NAME.test(name)) {
        throw new InputError(`'${name}' cannot name a disk; use letters, digits and . _ + -`);
      }
      // A remote disk's calls block this thread, and with it every link.
      if (isRemoteDisk(device.name)) throw relayedInstead(device.name);
      new DiskServer(this.router, name, device);
    }
    if (where !== false) {
      this.#server = await listen(parseAddress(where), (socket) => this.#accept(socket));
      const { address: host, port } = this.#server.address() as AddressInfo;
      this.#boundHost = host;
      this.address = formatAddress({ host, port });
    }
    this.#upkeep();
    this.#members.follow();
    this.#timers.push(
      setInterval(() => this.#upkeep(), UPKEEP_MS),
      setInterval(() => this.#members.follow(), 1000 * interval),
    );
    // A slave that waits for its master need not wait for the interval too.
    this.router.onChange = (_route, isAdded) => isAdded && this.#members.followSoon();
  }

  status(): string[] {
    const links = this.router.links.map(({ name, isEncrypted }) =>
      `link ${name}: ${isEncrypted ? "encrypted" : "not encrypted"}`
    );
    return [...links, ...this.#members.status()];
  }

  span(text: string): void {
    const asked = [...this.#outgoing.values()].filter(({ isKept }) => !isKept);
    if (asked.length >= MAX_SPANS_ASKED) throw new InputError("there are too many such links");
    this.#connect(parseAddress(text), false);
  }

  async close(): Promise<void> {
    for (const timer of this.#timers.splice(0)) clearInterval(timer);
    const closed = this.#server && new Promise((resolve) => this.#server!.close(resolve));
    const stopped = this.#members.close();
    for (const { stop } of this.#outgoing.values()) stop.abort();
    for (const link of this.#links.keys()) link.close("the service is stopping");
    await Promise.all([closed, stopped]);
  }

  /** Follows changes to the images and to `autoconn`, and makes the links that are missing. */
  #upkeep(): void {
    const wanted = new Map(
      this.#givenAddresses.map((address) => [formatAddress(address), address]),
    );
    const want = (address: Address): void => void wanted.set(formatAddress(address), address);
    for (const target of this.#members.scan()) {
      this.#log.attempt(`cluster link ${target}`, () => want(linkAddress(target)));
    }
    this.#members.checkForRivals();
    try {
      readAutoconn(this.#config, (where, problem) => this.#log.setState(where, problem))
        .forEach(want);
    } catch (error) {
      // The links stay as they are while the file cannot be read.
      return this.#log.fail("autoconn", error);
    }
    for (const [name, { stop, isKept }] of this.#outgoing) {
      if (isKept && !wanted.has(name)) stop.abort();
    }
    for (const address of wanted.values()) this.#connect(address, true);
  }

  async #connect(address: Address, isKept: boolean): Promise<void> {
    const name = formatAddress(address);
    if (this.#outgoing.has(name)) return;
    const stop = new AbortController();
    const { signal } = stop;
    this.#outgoing.set(name, { stop, isKept });
    try {
      const socket = await connect(address, { localAddress: this.#localAddress(address), signal });
      const link = this.#startLink(socket, name, address);
      signal.addEventListener("abort", () => link.close("the link is no longer wanted"));
      if (signal.aborted) link.close();
      await new Promise((resolve) => link.whenClosed(resolve));
    } catch (error) {
      if (!signal.aborted) this.#log.fail(name, error);
    }
    this.#outgoing.delete(name);
  }

  /**
   * Peers know a node by its address, so it connects from the one that it listens on, if it can.
   */
  #localAddress({ host }: Address): string | undefined {
    const own = this.#boundHost;
    if (own === undefined || own === "0.0.0.0" || own === "::") return undefined;
    const isLoopback = (name: string): boolean => /^(127\.[\d.]+|::1|localhost)$/.test(name);
    const isSameFamily = own.includes(":") === host.includes(":");
    return isSameFamily && isLoopback(own) === isLoopback(host) ? own : undefined;
  }

  #accept(socket: Socket): void {
    const ip = socket.remoteAddress ?? "a peer";
    const fromThere = [...this.#links.values()].filter((other) => other === ip).length;
    if (this.#links.size < MAX_LINKS && fromThere < MAX_LINKS_PER_ADDRESS) {
      return this.#log.attempt(ip, () => void this.#startLink(socket, ip, false));
    }
    socket.on("error", () => {}).destroy();
    this.#log.setState(ip, "refused, because there are too many links");
  }

  #startLink(socket: Socket, subject: string, called: Address | false): Link {
    const link = linkOver(socket, called, this.#config);
    this.#links.set(link, subject);
    // Clients come and go, and are not worth a line each.
    this.router.attach(link, () =>
      link.ping(() => {
        if (link.mayIdle) return;
        this.#log.setState(subject, link.isEncrypted ? "linked" : "linked, without encryption");
      }));
    serveShell(link, this);
    link.whenClosed(({ reason }) => {
      this.#links.delete(link);
      if (!link.mayIdle || reason !== PEER_CLOSED) this.#log.setState(subject, reason);
    });
    link.start();
    return link;
  }
}
