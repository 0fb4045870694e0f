/** Remembers recent data blocks by hash, in bounded memory. A hit is a hint: compare the bytes. */
const FIRST_SLOTS = 1 << 8;
const MAX_SLOTS = 1 << 18;
const PROBES = 4;

export class DedupTable {
  #hashes = new Uint32Array(0);
  /** Each block's `data_off`; 0 in an empty slot. */
  #places = new Float64Array(0);
  #count = 0;

  /** The `data_off` of a block with this hash, or 0. */
  find(hash: number): number {
    if (this.#count === 0) return 0;
    const slot = this.#slotFor(hash);
    return this.#hashes[slot] === hash ? this.#places[slot] : 0;
  }

  record(hash: number, place: number): void {
    if (this.#count * 4 >= this.#places.length && this.#places.length < MAX_SLOTS) this.#enlarge();
    const slot = this.#slotFor(hash);
    if (this.#places[slot] === 0) this.#count++;
    this.#hashes[slot] = hash;
    this.#places[slot] = place;
  }

  /** The slot that has the hash, else an empty one, else one to overwrite. */
  #slotFor(hash: number): number {
    const mask = this.#places.length - 1;
    for (let probe = 0; probe < PROBES; probe++) {
      const slot = (hash + probe) & mask;
      if (this.#places[slot] === 0 || this.#hashes[slot] === hash) return slot;
    }
    return (hash + (hash >>> 30)) & mask;
  }

  #enlarge(): void {
    const [hashes, places] = [this.#hashes, this.#places];
    this.#hashes = new Uint32Array(Math.max(FIRST_SLOTS, places.length * 2));
    this.#places = new Float64Array(this.#hashes.length);
    this.#count = 0;
    places.forEach((place, slot) => place !== 0 && this.record(hashes[slot], place));
  }
}
