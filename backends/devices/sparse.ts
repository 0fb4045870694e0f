/**
 * A sparse block device in memory, which can be cloned cheaply. Its chunks hang in a radix tree
 * that clones share. A device may change in place only the nodes that bear its token; it copies any
 * other first. Cloning gives both sides a new token, so no node that they share is ever changed
 * again.
 */
import { equalBytes } from "../../core/codec/struct.ts";
import { CheckedDevice, type Extent, forEachPiece } from "../../core/device/device.ts";

const CHUNK_BYTES = 65536;
const FANOUT = 32;
/** The owner of a chunk that stands in several places. */
const NOBODY = Symbol();

interface Chunk {
  owner: symbol;
  bytes: Uint8Array;
}

interface Branch {
  owner: symbol;
  children: (Branch | Chunk | undefined)[];
}

/** A device in memory that holds only the chunks written, so that its size costs nothing. */
export class SparseDevice extends CheckedDevice {
  #token = Symbol();
  #root: Branch = { owner: this.#token, children: [] };
  /** The bytes under each child of the root. */
  #span = CHUNK_BYTES;
  /** Equal chunks written in a row share their memory, as the tables of a HAMMER blockmap do. */
  #lastWhole: Chunk | undefined;

  /** Makes a device of `size` bytes that reads as zeros. */
  constructor(size: number) {
    super("memory", size, false);
    this.#cover(size);
  }

  /** An independent copy, made in constant time. A closed device can still be cloned. */
  clone(): SparseDevice {
    const copy = new SparseDevice(this.size);
    copy.#root = this.#root;
    copy.#span = this.#span;
    this.#token = Symbol();
    return copy;
  }

  /** The parts that may hold anything but zeros, in order. */
  *extents(): Iterable<Extent> {
    let run: Extent | undefined;
    for (const offset of chunkOffsets(this.#root, 0, this.#span)) {
      if (!run || run.offset + run.length < offset) {
        if (run) yield run;
        run = { offset, length: 0 };
      }
      run.length += Math.min(CHUNK_BYTES, this.size - offset);
    }
    if (run) yield run;
  }

  /** A chunk that was never written reads as zeros. */
  protected override readRange(offset: number, into: Uint8Array): void {
    forEachPiece(offset, into.length, CHUNK_BYTES, (index, within, done, length) => {
      const chunk = this.#find(index * CHUNK_BYTES);
      if (chunk) into.set(chunk.bytes.subarray(within, within + length), done);
      else into.fill(0, done, done + length);
    });
  }

  /** A chunk that is shared with a clone is copied first. */
  protected override writeRange(offset: number, bytes: Uint8Array): void {
    forEachPiece(offset, bytes.length, CHUNK_BYTES, (index, within, done, length) => {
      const piece = length === bytes.length ? bytes : bytes.subarray(done, done + length);
      const chunks = this.#claimSiblings(index * CHUNK_BYTES);
      const slot = slotOf(index * CHUNK_BYTES, CHUNK_BYTES);
      const last = this.#lastWhole;
      if (last && length === CHUNK_BYTES && equalBytes(last.bytes, piece)) {
        last.owner = NOBODY;
        chunks[slot] = last;
        return;
      }
      const chunk = chunks[slot] = this.#ownChunk(chunks[slot] as Chunk | undefined);
      chunk.bytes.set(piece, within);
      if (length === CHUNK_BYTES) this.#lastWhole = chunk;
    });
  }

  /** Frees the chunks that the range covers. */
  protected override zeroRange(offset: number, length: number): void {
    // The last chunk may reach past the device, and would then never be covered whole.
    const end = offset + length === this.size ? Infinity : offset + length;
    this.#root = this.#erase(this.#root, this.#span, offset, end);
  }

  /** Frees the chunks that are cut off. */
  protected override setSize(size: number): void {
    if (size < this.size) this.zeroRange(size, this.size - size);
    this.#cover(size);
  }

  #cover(size: number): void {
    for (; this.#span * FANOUT < size; this.#span *= FANOUT) {
      this.#root = { owner: this.#token, children: [this.#root] };
    }
  }

  #find(offset: number): Chunk | undefined {
    let node: Branch | Chunk | undefined = this.#root;
    for (let span = this.#span; node && span >= CHUNK_BYTES; span /= FANOUT) {
      node = (node as Branch).children[slotOf(offset, span)];
    }
    return node as Chunk | undefined;
  }

  /** The chunk at `offset` and its siblings, in a branch that is this device's own. */
  #claimSiblings(offset: number): Branch["children"] {
    let { children } = this.#root = this.#ownBranch(this.#root);
    for (let span = this.#span; span > CHUNK_BYTES; span /= FANOUT) {
      const slot = slotOf(offset, span);
      children = (children[slot] = this.#ownBranch(children[slot] as Branch | undefined)).children;
    }
    return children;
  }

  /** `start` and `end` count from the branch's first byte, and may lie outside it. */
  #erase(shared: Branch, span: number, start: number, end: number): Branch {
    const branch = this.#ownBranch(shared);
    branch.children = branch.children.map((child, slot) => {
      const from = start - slot * span;
      const to = end - slot * span;
      if (!child || to <= 0 || from >= span) return child;
      if (from <= 0 && to >= span) return undefined;
      if ("children" in child) {
        const rest = this.#erase(child, span / FANOUT, from, to);
        return rest.children.some(Boolean) ? rest : undefined;
      }
      const chunk = this.#ownChunk(child);
      chunk.bytes.fill(0, Math.max(from, 0), to);
      return chunk;
    });
    return branch;
  }

  #ownBranch(branch: Branch | undefined): Branch {
    if (branch?.owner === this.#token) return branch;
    return { owner: this.#token, children: branch?.children.slice() ?? [] };
  }

  #ownChunk(chunk: Chunk | undefined): Chunk {
    if (chunk?.owner === this.#token) return chunk;
    return { owner: this.#token, bytes: chunk?.bytes.slice() ?? new Uint8Array(CHUNK_BYTES) };
  }
}

/** `&` keeps the low 32 bits of the integer part, which is exact for any safe offset. */
function slotOf(offset: number, span: number): number {
  return (offset / span) & (FANOUT - 1);
}

function* chunkOffsets(branch: Branch, base: number, span: number): Iterable<number> {
  for (const [slot, child] of branch.children.entries()) {
    if (!child) continue;
    if ("children" in child) yield* chunkOffsets(child, base + slot * span, span / FANOUT);
    else yield base + slot * span;
  }
}
