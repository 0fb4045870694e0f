/**
 * What the kernel may still believe. It trusts an answer for `VALID_SECONDS`, so after a change that
 * did not come through it, only the most recent answers have to be taken back.
 */
import { libc } from "../../../backends/host/libc.ts";
import { mountLibc } from "../../../backends/host/libc_mount.ts";
import { FsError } from "../../../core/errors.ts";
import type { InodeStat } from "../../../core/filesystem.ts";
import { encodeName } from "../../../core/names.ts";
import type { Node, Nodes } from "./nodes.ts";
import { Notice, Reply, VALID_SECONDS } from "./protocol.ts";

/** With a margin, because the kernel's clock starts when it gets round to the answer. */
const REMEMBER_MS = 2000 * VALID_SECONDS;

interface ToldName {
  parent: Node;
  name: string;
  /** Undefined if the kernel was told that there is no such name. */
  ino: number | undefined;
}

export class KernelCache {
  readonly #nodes: Nodes;
  #recent: ToldName[] = [];
  #older: ToldName[] = [];
  /** Counts periods of at least `REMEMBER_MS`. */
  #period = 2;
  #periodEnd = 0;

  constructor(nodes: Nodes) {
    this.#nodes = nodes;
  }

  noteName(parent: Node, name: string, ino: number | undefined): void {
    this.#recent.push({ parent, name, ino });
  }

  noteAttributes(node: Node, { flags }: InodeStat): void {
    node.flags = flags;
    node.reportedAt = this.#period;
  }

  /** Drops the notes on what has expired. */
  age(now: number): void {
    if (now < this.#periodEnd) return;
    this.#periodEnd = now + REMEMBER_MS;
    this.#period++;
    [this.#older, this.#recent] = [this.#recent, []];
  }

  /** Takes back what may be untrue now. `device` gives the descriptor, or -1 once it is closed. */
  async correct(device: () => number): Promise<void> {
    this.#nodes.epoch++;
    const notice = new Reply(24);
    for (const node of this.#nodes.all()) {
      node.extents = undefined;
      if (node.reportedAt < this.#period - 1) continue;
      notice.clear();
      // A negative offset leaves the data alone, so the kernel waits for no lock.
      notice.i64(node.id).i64(-1).i64(0).seal(Notice.INVAL_INODE);
      libc.write(device(), notice.bytes, BigInt(notice.length));
    }
    // A name that is dropped takes the mounts below it along, so only the untrue ones are.
    const latest = new Map<string, ToldName>();
    for (const told of [...this.#older, ...this.#recent]) {
      latest.set(`${told.parent.id}/${told.name}`, told);
    }
    for (const { parent, name } of [...latest.values()].filter((told) => !this.#holds(told))) {
      const bytes = encodeName(name);
      const drop = new Reply(17 + bytes.length).i64(parent.id).u32(bytes.length).u32(0)
        .data(bytes).zeros(1).seal(Notice.INVAL_ENTRY);
      // The kernel locks the directory for this, perhaps behind a request that we have yet to read.
      await mountLibc().writeLater(device(), drop.bytes, BigInt(drop.length));
    }
  }

  #holds({ parent, name, ino }: ToldName): boolean {
    if (parent.lookups <= 0 && parent !== this.#nodes.root) return true;
    // A moment stays what it was, and visiting one that has been pruned would raise a warning.
    if (ino !== undefined && name.includes("@@0x")) return true;
    try {
      return this.#nodes.fs.lookup(parent.ino, name)?.ino === ino;
    } catch (error) {
      if (error instanceof FsError) return false;
      throw error;
    }
  }
}
