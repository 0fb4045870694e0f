/**
 * Keeps the mounts of one volume coherent. The kernel takes each for a file system of its own, with
 * its own caches, so one file can be several nodes. Those of the other mounts are a node's aliases.
 *
 * - Names and attributes that another mount can change are not cached at all. Taking a name back
 *   needs its directory's lock, for which two mounts could wait on each other.
 * - Data is cached, and a change is answered only when the aliases' copies have been dropped.
 */
import { LinkCounts } from "./link_counts.ts";
import { covers, type Node, type Nodes, type Scope } from "./nodes.ts";

/** What must be known of the kernel's cache of one mount. */
interface MountCache {
  readonly nodes: Nodes;
  readonly isWritable: boolean;
  trustedForMs(): number;
}

export class MountGroup<Cache extends MountCache> {
  readonly caches: Set<Cache> = new Set();
  readonly links: LinkCounts = new LinkCounts();
  /** The writable mounts that are about to be made. */
  readonly expected: Set<Scope> = new Set();

  /** Whether the file can change through a mount other than that of `own`. */
  isShared(own: Cache, { fileId: { pfs } }: Node): boolean {
    if (this.caches.size + this.expected.size === 1) return false;
    for (const scope of this.expected) if (covers(scope, pfs)) return true;
    for (const cache of this.caches) {
      if (cache !== own && cache.isWritable && covers(cache.nodes.scope, pfs)) return true;
    }
    return false;
  }

  aliasesOf(own: Cache, { fileId }: Pick<Node, "fileId">): { cache: Cache; node: Node }[] {
    const aliases = [];
    for (const cache of this.caches) {
      const node = cache === own ? undefined : cache.nodes.find(fileId);
      if (node) aliases.push({ cache, node });
    }
    return aliases;
  }

  /** Waits until the kernel's cached answers have expired, for all that a new writer can change. */
  async waitForExpiry(writer: Scope, own?: Cache): Promise<void> {
    const overlaps = ({ nodes: { scope } }: Cache): boolean =>
      covers(writer, scope.pfs) || covers(scope, writer.pfs);
    const others = [...this.caches].filter((cache) => cache !== own && overlaps(cache));
    const ms = Math.max(0, ...others.map((cache) => cache.trustedForMs()));
    if (ms > 0) await new Promise((resolve) => setTimeout(resolve, ms));
  }
}
