/**
 * The cluster members (master and slave PFSs) in the service's own images. This announces them,
 * keeps the slaves up to date, and makes a master refuse writes if its cluster has another.
 */
import { LinkError } from "../../core/dmsg/errors.ts";
import {
  type Member,
  type OpenSource,
  openSource,
  remoteMembers,
  syncFrom,
} from "../../core/dmsg/follow.ts";
import { PeerType } from "../../core/dmsg/layout.ts";
import { servePfs } from "../../core/dmsg/pfs_server.ts";
import type { Router } from "../../core/dmsg/router.ts";
import { hasCode } from "../../core/fs/errors.ts";
import type { SyncReport } from "../../core/hammer2/api.ts";
import { PfsType } from "../../core/hammer2/ondisk/layout.ts";
import { isContested, isSlave, lineageOf } from "../../core/hammer2/mirror/lineage.ts";
import { PfsSource } from "../../core/hammer2/mirror/source.ts";
import {
  clusterOf,
  isBehind,
  type Leftovers,
  mayStandIn,
  noLeftovers,
  syncPfs,
} from "../../core/hammer2/mirror/sync.ts";
import { formatSize } from "../../core/base/size.ts";
import { decodeUuid } from "../../core/base/uuid.ts";
import type { ServiceLog } from "./service_log.ts";
import type { ImageMember, ServedImage } from "./served_image.ts";

/** The longest wait between two tries of a sync that keeps failing. */
const MAX_BACKOFF_MS = 30_000;
const SETTLE_MS = 100;

/** `image` and `pfs` are set for a source on this node. */
type Source = OpenSource & { image?: ServedImage; pfs?: string };

/** A master or slave of this node's, with what the service remembers about it. */
interface LocalMember {
  image: ServedImage;
  member: ImageMember;
  /** `IMAGE@PFS`, for the log. */
  title: string;
  /** Ends its announcement, if it has one. */
  withdraw?: () => void;
  /**
   * For a slave: the syncs that have failed in a row, and the time before which it is not retried.
   */
  failures: number;
  notBefore: number;
  /** What an interrupted sync had copied already. */
  leftovers: Leftovers;
}

export class Members {
  readonly #router: Router;
  readonly #images: readonly ServedImage[];
  readonly #log: ServiceLog;
  readonly #members = new Map<string, LocalMember>();
  readonly #syncs = new Map<string, Promise<void>>();
  #soon: ReturnType<typeof setTimeout> | undefined;
  #isClosed = false;

  constructor(router: Router, images: readonly ServedImage[], log: ServiceLog) {
    this.#router = router;
    this.#images = images;
    this.#log = log;
  }

  status(): string[] {
    return this.#exported.map(({ title }) => `${title}: ${this.#log.stateOf(title) ?? "served"}`);
  }

  /**
   * Reads the images again, and announces or withdraws what has changed. Returns their cluster
   * links.
   */
  scan(): string[] {
    const links: string[] = [];
    const present = new Set<string>();
    for (const [index, image] of this.#images.entries()) {
      this.#log.attempt(image.name, () => {
        const found = image.scan();
        links.push(...found.links);
        for (const member of found.members) present.add(this.#register(index, image, member));
      });
    }
    for (const [key, { withdraw }] of this.#members) {
      if (!present.has(key) && this.#members.delete(key)) withdraw?.();
    }
    return links;
  }

  /** Checks whether each master's cluster has a second master. */
  checkForRivals(): void {
    for (const local of this.#exported) {
      if (local.member.state.inode.pfs_type !== PfsType.MASTER) continue;
      this.#log.attempt(local.title, () => this.#checkForRival(local));
    }
  }

  /** Starts a sync of each slave that is not being synchronized already. */
  follow(): void {
    for (const local of this.#exported) {
      const { title, member, notBefore } = local;
      if (!isSlave(member.state.inode.pfs_type) || this.#syncs.has(title)) continue;
      if (this.#isClosed || performance.now() < notBefore) continue;
      const sync = this.#follow(local).catch((error) => {
        if (!this.#isClosed) this.#log.fail(title, error);
      });
      this.#syncs.set(title, sync.finally(() => this.#syncs.delete(title)));
    }
  }

  /**
   * Like `follow`, after a delay in which a new link's announcements arrive, of a second master
   * too.
   */
  followSoon(): void {
    if (this.#isClosed) return;
    this.#soon ??= setTimeout(() => {
      this.#soon = undefined;
      this.follow();
    }, SETTLE_MS);
  }

  /**
   * Waits for the running syncs. The caller must close the links, which ends those that use them.
   */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#soon);
    await Promise.all(this.#syncs.values());
    for (const image of this.#images) image.close();
  }

  get #exported(): LocalMember[] {
    return [...this.#members.values()].filter(({ member }) => member.isExported);
  }

  #register(index: number, image: ServedImage, member: ImageMember): string {
    const { name, state, isExported } = member;
    const { term, commit } = lineageOf(state);
    const fsId = decodeUuid(state.inode.pfs_fsid);
    const pfsType = state.inode.pfs_type;
    const span = { clusterId: clusterOf(state), fsId, pfsType, term, label: name };
    const hasContents = commit > 0;
    const key = JSON.stringify([index, span, hasContents]);
    const known = this.#members.get(key);
    if (known) known.member = member;
    else {
      const withdraw = !isExported ? undefined : this.#router.offer(
        { ...span, peerType: PeerType.HAMMER2, bytes: Number(hasContents) },
        servePfs(name, fsId, (isExact) => image.read(isExact)),
      );
      const progress = { failures: 0, notBefore: 0, leftovers: noLeftovers() };
      this.#members.set(key, {
        image,
        member,
        title: `${image.name}@${name}`,
        withdraw,
        ...progress,
      });
    }
    return key;
  }

  /**
   * A master must take no more writes once it meets one that was promoted no earlier than itself.
   */
  #checkForRival({ image, member: { name, state }, title }: LocalMember): void {
    const rival = this.#router.routes().find(({ span }) =>
      span.peerType === PeerType.HAMMER2 && span.pfsType === PfsType.MASTER &&
      span.clusterId === clusterOf(state) && span.fsId !== decodeUuid(state.inode.pfs_fsid) &&
      span.term >= lineageOf(state).term
    );
    if (!rival && !isContested(state.inode)) return this.#log.setState(title, "served as master");
    if (rival && !isContested(state.inode)) {
      const { volume, release } = image.write();
      try {
        const { chain, inode } = volume.findPfs(name);
        // It may have been promoted or demoted since the last scan.
        if (inode.pfs_type !== PfsType.MASTER) return;
        if (lineageOf({ ref: chain, inode }).term > rival.span.term) return;
        volume.contestPfs(name);
      } finally {
        release();
      }
    }
    const other = rival ? `${rival.span.label} on ${rival.span.host}` : "another PFS";
    this.#log.setState(title, `refuses writes, because ${other} is also master of its cluster`);
  }

  async #follow(local: LocalMember): Promise<void> {
    const { member: { name }, image, title } = local;
    const state = image.stateOf(name);
    const near = [...this.#members.values()]
      .filter((other) => other.member.isExported || other.image === image)
      .map((other) => this.#asMember(other));
    const source = await openSource<Source>(state, [
      ...near,
      ...remoteMembers(this.#router.routes()),
    ]);
    try {
      // Another slave is followed in place of the master only if it holds something newer.
      if (!source || (!source.isMaster && !mayStandIn(source.state, state))) {
        return this.#log.setState(title, "waits for its master");
      }
      if (isBehind(name, state, source.state)) {
        const { changed, blocks, bytes, snapshot } = await this.#sync(local, source);
        if (snapshot) {
          this.#log.info(`${title}: what it held is kept as the snapshot ${snapshot}`);
        }
        if (changed) this.#log.detail(`${title}: read ${blocks} blocks, ${formatSize(bytes)}`);
      }
      this.#log.setState(title, `follows ${source.name}`);
    } finally {
      source?.close();
    }
  }

  async #sync(local: LocalMember, source: Source): Promise<SyncReport> {
    const { image, member: { name } } = local;
    const { volume, release } = image.write();
    try {
      const report = source.image === image
        ? syncPfs(volume, name, { source: source.pfs })
        : await syncFrom(volume, name, source, {}, local.leftovers);
      local.failures = 0;
      return report;
    } catch (error) {
      // A lost link or a cleanup is soon over, but a full or damaged volume is retried ever less
      // often.
      if (!isTransient(error)) {
        local.notBefore = performance.now() +
          Math.min(MAX_BACKOFF_MS, 1000 * 2 ** local.failures++);
      }
      throw error;
    } finally {
      release();
    }
  }

  #asMember({ image, member: { name: pfs, state }, title: name }: LocalMember): Member<Source> {
    const open = (): Source => {
      const { volume, release } = image.read();
      try {
        const source = new PfsSource(volume.txn, pfs);
        const read: Source["read"] = async (wanted) => {
          // The links get their turn between batches.
          await new Promise((resolve) => setTimeout(resolve));
          if (this.#isClosed) throw new LinkError("the service is stopping");
          return source.read(wanted.map(({ ref }) => ref));
        };
        return {
          name,
          image,
          pfs,
          state: source.state,
          read,
          close: () => (source.close(), release()),
        };
      } catch (error) {
        release();
        throw error;
      }
    };
    const { pfs_fsid, pfs_type: pfsType } = state.inode;
    const ids = { clusterId: clusterOf(state), fsId: decodeUuid(pfs_fsid) };
    return { name, ...ids, pfsType, open: () => new Promise((resolve) => resolve(open())) };
  }
}

function isTransient(error: unknown): boolean {
  return error instanceof LinkError || hasCode(error, "EAGAIN");
}
