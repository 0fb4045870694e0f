/**
 * Chooses the addresses of new B-Tree nodes.
 *
 * The leaves of a large directory are visited at random, and most others once.
 * A large build gives each kind buffers of its own, so that the cache holds only what is needed.
 */
import type { Allocator } from "./allocator.ts";
import { BUFFER_BYTES, NODE_BYTES, Zone } from "../ondisk/layout.ts";

/** A smaller tree fits into the cache however it lies. */
const MIXED_NODES = 1024;

export class NodeSpace {
  readonly #allocator: Allocator;
  /** For each kind, the next unused node of a buffer that has been allocated whole. */
  readonly #next = [0, 0];
  #count = 0;

  constructor(allocator: Allocator) {
    this.#allocator = allocator;
  }

  allocate(isScattered: boolean): number {
    const allocator = this.#allocator;
    if (allocator.hasCommit || ++this.#count <= MIXED_NODES) {
      return allocator.allocate(Zone.BTREE, NODE_BYTES);
    }
    const kind = Number(isScattered);
    let address = this.#next[kind];
    if (address % BUFFER_BYTES === 0) address = allocator.allocate(Zone.BTREE, BUFFER_BYTES);
    this.#next[kind] = address + NODE_BYTES;
    return address;
  }

  /** Gives back the nodes that are unused, so that the blockmap is exact. */
  settle(): void {
    for (const next of this.#next) {
      const used = next % BUFFER_BYTES;
      if (used > 0) this.#allocator.free(Zone.BTREE, next, BUFFER_BYTES - used);
    }
    this.#next.fill(0);
  }
}
