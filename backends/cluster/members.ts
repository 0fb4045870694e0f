/** The service's own PFSs: announces them, has the slaves follow, and stops rival masters. */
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
import type { Journal } from "./service_log.ts";
import type { ImageMember, ServedImage } from "./served_image.ts";

/** The longest wait between two tries of a sync that keeps failing. */
const MAX_BACKOFF_MS = 30_000;
const SETTLE_MS = 100;

/** `image` and `pfs` are set for a source of this node's. */
type Source = OpenSource & { image?: ServedImage; pfs?: string };

interface Held {
  image: ServedImage;
  member: ImageMember;
  title: string;
  withdraw?: () => void;
  /** For a slave. */
  failures: number;
  notBefore: number;
  leftovers: Leftovers;
}

export class Members {
  readonly #router: Router;
  readonly #images: readonly ServedImage[];
  readonly #journal: Journal;
  readonly #held = new Map<string, Held>();
  readonly #rounds = new Map<string, Promise<void>>();
  #soon: ReturnType<typeof setTimeout> | undefined;
  #isClosed = false;

  constructor(router: Router, images: readonly ServedImage[], journal: Journal) {
    this.#router = router;
    this.#images = images;
    this.#journal = journal;
  }

  status(): string[] {
    return this.#exported.map(({ title }) =>
      `${title}: ${this.#journal.stateOf(title) ?? "served"}`
    );
  }

  /** Looks at the images again. Returns their cluster links. */
  survey(): string[] {
    const links: string[] = [];
    const present = new Set<string>();
    for (const [index, image] of this.#images.entries()) {
      this.#journal.attempt(image.name, () => {
        const found = image.survey();
        links.push(...found.links);
        for (const member of found.members) present.add(this.#hold(index, image, member));
      });
    }
    for (const [key, { withdraw }] of this.#held) {
      if (!present.has(key) && this.#held.delete(key)) withdraw?.();
    }
    return links;
  }

  /** Looks for rivals of each master. */
  guard(): void {
    for (const held of this.#exported) {
      if (held.member.state.inode.pfs_type !== PfsType.MASTER) continue;
      this.#journal.attempt(held.title, () => this.#guard(held));
    }
  }

  /** Starts a round for each slave that is not in one. */
  follow(): void {
    for (const held of this.#exported) {
      const { title, member, notBefore } = held;
      if (!isSlave(member.state.inode.pfs_type) || this.#rounds.has(title)) continue;
      if (this.#isClosed || performance.now() < notBefore) continue;
      const round = this.#follow(held).catch((error) => {
        if (!this.#isClosed) this.#journal.fail(title, error);
      });
      this.#rounds.set(title, round.finally(() => this.#rounds.delete(title)));
    }
  }

  /** The delay lets all that a new link announces arrive, a second master included. */
  followSoon(): void {
    if (this.#isClosed) return;
    this.#soon ??= setTimeout(() => {
      this.#soon = undefined;
      this.follow();
    }, SETTLE_MS);
  }

  /** Closing the links ends the rounds that wait for them. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#soon);
    await Promise.all(this.#rounds.values());
    for (const image of this.#images) image.close();
  }

  get #exported(): Held[] {
    return [...this.#held.values()].filter(({ member }) => member.isExported);
  }

  #hold(index: number, image: ServedImage, member: ImageMember): string {
    const { name, state, isExported } = member;
    const { term, commit } = lineageOf(state);
    const fsId = decodeUuid(state.inode.pfs_fsid);
    const pfsType = state.inode.pfs_type;
    const span = { clusterId: clusterOf(state), fsId, pfsType, term, label: name };
    const hasContents = commit > 0;
    const key = JSON.stringify([index, span, hasContents]);
    const known = this.#held.get(key);
    if (known) known.member = member;
    else {
      const withdraw = !isExported ? undefined : this.#router.offer(
        { ...span, peerType: PeerType.HAMMER2, bytes: Number(hasContents) },
        servePfs(name, fsId, (isExact) => image.read(isExact)),
      );
      const progress = { failures: 0, notBefore: 0, leftovers: noLeftovers() };
      this.#held.set(key, { image, member, title: `${image.name}@${name}`, withdraw, ...progress });
    }
    return key;
  }

  /** A master that meets one of the same or a later term must take no more writes. */
  #guard({ image, member: { name, state }, title }: Held): void {
    const rival = this.#router.routes().find(({ span }) =>
      span.peerType === PeerType.HAMMER2 && span.pfsType === PfsType.MASTER &&
      span.clusterId === clusterOf(state) && span.fsId !== decodeUuid(state.inode.pfs_fsid) &&
      span.term >= lineageOf(state).term
    );
    if (!rival && !isContested(state.inode)) return this.#journal.note(title, "served as master");
    if (!isContested(state.inode)) {
      const { volume, release } = image.write();
      try {
        const { chain, inode } = volume.findPfs(name);
        // It may have been promoted or demoted since the survey.
        if (inode.pfs_type !== PfsType.MASTER) return;
        if (lineageOf({ ref: chain, inode }).term > rival!.span.term) return;
        volume.contestPfs(name);
      } finally {
        release();
      }
    }
    const other = rival ? `${rival.span.label} on ${rival.span.host}` : "another PFS";
    this.#journal.note(title, `refuses writes, because ${other} is also master of its cluster`);
  }

  async #follow(held: Held): Promise<void> {
    const { member: { name }, image, title } = held;
    const state = image.stateOf(name);
    const near = [...this.#held.values()]
      .filter((other) => other.member.isExported || other.image === image)
      .map((other) => this.#asMember(other));
    const source = await openSource<Source>(state, [
      ...near,
      ...remoteMembers(this.#router.routes()),
    ]);
    try {
      // Another slave stands in for the master only with something newer.
      if (!source || (!source.isMaster && !mayStandIn(source.state, state))) {
        return this.#journal.note(title, "waits for its master");
      }
      if (isBehind(name, state, source.state)) {
        const { changed, blocks, bytes, snapshot } = await this.#sync(held, source);
        if (snapshot) {
          this.#journal.say(`${title}: what it held is kept as the snapshot ${snapshot}`);
        }
        if (changed) this.#journal.detail(`${title}: read ${blocks} blocks, ${formatSize(bytes)}`);
      }
      this.#journal.note(title, `follows ${source.name}`);
    } finally {
      source?.close();
    }
  }

  async #sync(held: Held, source: Source): Promise<SyncReport> {
    const { image, member: { name } } = held;
    const { volume, release } = image.write();
    try {
      const report = source.image === image
        ? syncPfs(volume, name, { source: source.pfs })
        : await syncFrom(volume, name, source, {}, held.leftovers);
      held.failures = 0;
      return report;
    } catch (error) {
      // A lost link or a cleanup passes. A full or damaged volume should not be worked on at once.
      if (!isPassing(error)) {
        held.notBefore = performance.now() + Math.min(MAX_BACKOFF_MS, 1000 * 2 ** held.failures++);
      }
      throw error;
    } finally {
      release();
    }
  }

  #asMember({ image, member: { name: pfs, state }, title: name }: Held): Member<Source> {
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

function isPassing(error: unknown): boolean {
  return error instanceof LinkError || hasCode(error, "EAGAIN");
}
