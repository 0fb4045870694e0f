/**
 * Tracks and invalidates what the kernel has cached of one mount. The kernel trusts an answer for
 * `VALID_SECONDS`, so after a change that did not come through it, only the most recent answers
 * need to be invalidated. It keeps a file's data until it is told to drop it, or until the file is
 * opened without KEEP_CACHE.
 */
import { libc } from "../../host/libc.ts";
import { mountLibc } from "../../host/libc_mount.ts";
import { FsError } from "../../../core/fs/errors.ts";
import type { InodeStat } from "../../../core/fs/filesystem.ts";
import { IMMUTABLE } from "../../../core/fs/flags.ts";
import { encodeName } from "../../../core/fs/names.ts";
import { parseSuffix } from "../../../core/fs/suffix.ts";
import type { Node, Nodes } from "./nodes.ts";
import type { MountGroup } from "./mount_group.ts";
import { Notice, Reply, type Shown, VALID_SECONDS } from "./protocol.ts";

/** With a margin, because the kernel's clock starts when it gets round to the answer. */
const REMEMBER_MS = 2000 * VALID_SECONDS;
const TRUST_MS = 1100 * VALID_SECONDS;

interface CachedName {
  parent: Node;
  name: string;
  /** Undefined if the kernel was told that there is no such name. */
  ino: number | undefined;
}

export class KernelCache {
  readonly nodes: Nodes;
  readonly group: MountGroup<KernelCache>;
  /** Whether programs can make changes through this mount. */
  isWritable = false;
  /** How many unanswered changes may hold a lock on one of the kernel's pages. */
  lockingChanges = 0;
  readonly #device: () => number;
  #recent: CachedName[] = [];
  #older: CachedName[] = [];
  /** Counts periods of at least `REMEMBER_MS`. */
  #period = 2;
  #periodEnd = 0;
  #hasJustAnswered = false;
  #answeredAt = -Infinity;
  #lastNotice: Promise<void> = Promise.resolve();
  #noticesUnderWay = 0;
  #hasStoppedNotifying = false;

  /** `device` gives the descriptor of /dev/fuse, or -1 once it is closed. */
  constructor(nodes: Nodes, group: MountGroup<KernelCache>, device: () => number) {
    this.nodes = nodes;
    this.group = group;
    this.#device = device;
  }

  get isNotifying(): boolean {
    return this.#noticesUnderWay > 0;
  }

  /** Whether the file can change through another mount. */
  isShared(node: Node): boolean {
    return this.group.isShared(this, node);
  }

  /** Returns for how many seconds the kernel may trust it. */
  noteName(parent: Node, name: string, ino: number | undefined): number {
    if (this.isShared(parent)) return 0;
    this.#recent.push({ parent, name, ino });
    this.#hasJustAnswered = true;
    return VALID_SECONDS;
  }

  /** Notes that the kernel is about to be given a file's attributes, and says how to show them. */
  show(node: Node, stat: InodeStat): Shown {
    const { fs, hasFollower } = this.nodes;
    const { type, size, allocated, flags } = stat;
    node.flags = flags;
    node.reportedAt = this.#period;
    // Archivers take a file without blocks for one hole. Its data may be in its inode, or in a
    // mapping that the kernel has not written yet.
    node.looksEmpty = allocated === 0 && size > 512 && this.mappersOf(node).length === 0;
    const blocks = node.looksEmpty || size === 0 ? allocated / 512 : Math.max(allocated / 512, 1);
    const isCounted = type === "directory" && stat.nlink > 0 && !hasFollower;
    const nlink = isCounted ? this.group.links.of(fs, node) : stat.nlink;
    // The kernel must ask about an immutable file each time, for the reason in `caller.ts`.
    const isTrusted = !this.isShared(node) && !(flags & IMMUTABLE && type !== "directory");
    this.#hasJustAnswered ||= isTrusted;
    return { stat, nlink, blocks: Math.ceil(blocks), seconds: isTrusted ? VALID_SECONDS : 0 };
  }

  /** The file's nodes, in any mount, through which it may be mapped for writing. */
  mappersOf(node: Node): { cache: KernelCache; node: Node }[] {
    return [{ cache: this, node }, ...this.group.aliasesOf(this, node)]
      .filter((one) => one.node.mappers > 0);
  }

  /** Drops the notes on what has expired. */
  age(now: number): void {
    if (this.#hasJustAnswered) this.#answeredAt = now;
    this.#hasJustAnswered = false;
    if (now < this.#periodEnd) return;
    this.#periodEnd = now + REMEMBER_MS;
    this.#period++;
    [this.#older, this.#recent] = [this.#recent, []];
  }

  /** For how much longer the kernel may trust the answers that it has had so far. */
  trustedForMs(): number {
    return this.#hasJustAnswered ? TRUST_MS : this.#answeredAt + TRUST_MS - performance.now();
  }

  /** Invalidates whatever a change from outside may have made stale. */
  async correct(): Promise<void> {
    this.nodes.epoch++;
    this.group.links.clear();
    for (const node of this.nodes.all()) {
      node.extents = undefined;
      node.hasChangedElsewhere ||= node.opens > 0;
      if (node.readers > 0) this.dropPages(node);
      else if (node.opens > 0 || node.reportedAt >= this.#period - 1) this.dropAttributes(node);
    }
    // A name that is dropped takes the mounts below it along, so only the untrue ones are.
    const latest = new Map<string, CachedName>();
    for (const cached of [...this.#older, ...this.#recent]) {
      latest.set(`${cached.parent.id}/${cached.name}`, cached);
    }
    for (const cached of latest.values()) this.dropNameIfUntrue(cached);
    await this.#lastNotice;
  }

  dropAttributes({ id }: Node): void {
    // A negative offset leaves the data alone, so the kernel waits for no lock.
    const notice = new Reply(24).i64(id).i64(-1).i64(0).seal(Notice.INVAL_INODE);
    libc.write(this.#device(), notice.bytes, BigInt(notice.length));
  }

  /**
   * Has the kernel write what was changed through a mapping in that range, and forget the range and
   * the attributes. A length of 0 reaches to the end.
   */
  dropPages({ id }: Node, offset = 0, length = 0): Promise<void> {
    return this.#notify(new Reply(24).i64(id).i64(offset).i64(length).seal(Notice.INVAL_INODE));
  }

  /** Sees to it that no program reads an outdated range. Undefined if there is nothing to wait for. */
  outdate(node: Node, offset: number, length: number): Promise<void> | undefined {
    node.extents = undefined;
    if (node.readers > 0) return this.dropPages(node, offset, length);
    node.cachedIn = -1;
    return undefined;
  }

  dropNameIfUntrue(cached: CachedName): void {
    if (this.#holds(cached)) return;
    const bytes = encodeName(cached.name);
    this.#notify(
      new Reply(17 + bytes.length).i64(cached.parent.id).u32(bytes.length).u32(0)
        .data(bytes).zeros(1).seal(Notice.INVAL_ENTRY),
    );
  }

  /** Sends no more notices. One that is under way may need answers, and must end before they do. */
  async stopNotifying(): Promise<void> {
    this.#hasStoppedNotifying = true;
    await this.#lastNotice;
  }

  /**
   * The kernel takes locks for these notices, perhaps behind a request that we have yet to read, so
   * another thread sends them. They go one at a time, which leaves threads for other work.
   */
  #notify({ bytes, length }: Reply): Promise<void> {
    this.#noticesUnderWay++;
    return this.#lastNotice = this.#lastNotice.then(async () => {
      if (!this.#hasStoppedNotifying) {
        await mountLibc().writeLater(this.#device(), bytes, BigInt(length));
      }
      this.#noticesUnderWay--;
    });
  }

  #holds({ parent, name, ino }: CachedName): boolean {
    if (parent.lookups <= 0 && parent !== this.nodes.root) return true;
    // A moment stays what it was, and visiting one that has been pruned would raise a warning.
    const isMoment = this.nodes.isView(name) && parseSuffix(name)!.tid !== undefined;
    if (ino !== undefined && isMoment) return true;
    try {
      return this.nodes.lookup(parent.ino, name)?.ino === ino;
    } catch (error) {
      if (error instanceof FsError) return false;
      throw error;
    }
  }
}
