/**
 * Keeps the mounts of one volume coherent. The kernel takes each for a file system of its own, with
 * its own caches, so one file can be several nodes. Those of the other mounts are a node's twins.
 *
 * - Names and attributes that another mount can change are not cached at all. Taking a name back
 *   needs its directory's lock, for which two mounts could wait on each other.
 * - Data is cached, and a change is answered only when the twins' copies have been dropped.
 */
import { LinkCounts } from "./link_counts.ts";
import { covers, type Node, type Nodes, type Reach } from "./nodes.ts";

/** What must be known of the kernel's cache of one mount. */
interface MountCache {
  readonly nodes: Nodes;
  readonly isWritable: boolean;
  trustedForMs(): number;
}

export class Peers<Cache extends MountCache> {
  readonly caches: Set<Cache> = new Set();
  readonly links: LinkCounts = new LinkCounts();
  /** The writable mounts that are about to be made. */
  readonly expected: Set<Reach> = new Set();

  /** Whether the file can change through a mount other than that of `own`. */
  isShared(own: Cache, { place: { pfs } }: Node): boolean {
    if (this.caches.size + this.expected.size === 1) return false;
    for (const reach of this.expected) if (covers(reach, pfs)) return true;
    for (const cache of this.caches) {
      if (cache !== own && cache.isWritable && covers(cache.nodes.reach, pfs)) return true;
    }
    return false;
  }

  twinsOf(own: Cache, { place }: Pick<Node, "place">): { cache: Cache; node: Node }[] {
    const twins = [];
    for (const cache of this.caches) {
      const node = cache === own ? undefined : cache.nodes.find(place);
      if (node) twins.push({ cache, node });
    }
    return twins;
  }

  /** Waits until the mounts have stopped trusting what a new writer is about to be able to change. */
  async outwait(writer: Reach, own?: Cache): Promise<void> {
    const overlaps = ({ nodes: { reach } }: Cache): boolean =>
      covers(writer, reach.pfs) || covers(reach, writer.pfs);
    const others = [...this.caches].filter((cache) => cache !== own && overlaps(cache));
    const ms = Math.max(0, ...others.map((cache) => cache.trustedForMs()));
    if (ms > 0) await new Promise((resolve) => setTimeout(resolve, ms));
  }
}
