/** A small read cache for the many short reads of a walk over metadata. */
import { ForwardingDevice } from "./device.ts";
import { KiB } from "../base/size.ts";

const CLUSTER_BYTES = 64 * KiB;
const SMALL_BYTES = 4 * KiB;
const CLUSTERS = 8;
/** Reading a cluster costs about as much as this many small reads. */
const READS_BEFORE_CLUSTER = 3;

interface Cluster {
  start: number;
  reads: number;
  bytes?: Uint8Array;
}

/**
 * Answers a run of small reads in one place from one larger read. A walk over inodes then makes one
 * call for every 64 of them, and scattered reads cost what they did.
 */
export class ClusteredDevice extends ForwardingDevice {
  /** The most recently used first. */
  readonly #clusters: Cluster[] = [];

  override read(offset: number, into: Uint8Array): void {
    const within = offset % CLUSTER_BYTES;
    const isSmall = into.length <= SMALL_BYTES && within + into.length <= CLUSTER_BYTES;
    const bytes = isSmall ? this.#clusterAt(offset - within) : undefined;
    if (bytes) into.set(bytes.subarray(within, within + into.length));
    else this.inner.read(offset, into);
  }

  override write(offset: number, bytes: Uint8Array): void {
    this.#forget(offset, bytes.length);
    this.inner.write(offset, bytes);
  }

  override zero(offset: number, length: number): void {
    this.#forget(offset, length);
    this.inner.zero(offset, length);
  }

  override resize(size: number): void {
    this.#clusters.length = 0;
    this.inner.resize(size);
  }

  override close(): void {
    this.#clusters.length = 0;
    this.inner.close();
  }

  #clusterAt(start: number): Uint8Array | undefined {
    const clusters = this.#clusters;
    if (clusters[0]?.start !== start) {
      const at = clusters.findIndex((cluster) => cluster.start === start);
      const [found] = at >= 0 ? clusters.splice(at, 1) : [];
      const bytes = !found && clusters.length === CLUSTERS ? clusters.pop()!.bytes : undefined;
      clusters.unshift(found ?? { start, reads: 0, bytes });
    }
    const cluster = clusters[0];
    if (++cluster.reads < READS_BEFORE_CLUSTER) return undefined;
    if (cluster.reads > READS_BEFORE_CLUSTER) return cluster.bytes;
    try {
      this.inner.read(start, cluster.bytes ??= new Uint8Array(CLUSTER_BYTES));
    } catch {
      // A bad sector must fail only the reads that need it.
      cluster.bytes = undefined;
    }
    return cluster.bytes;
  }

  #forget(offset: number, length: number): void {
    for (const cluster of this.#clusters) {
      if (cluster.start < offset + length && offset < cluster.start + CLUSTER_BYTES) {
        cluster.reads = 0;
      }
    }
  }
}
