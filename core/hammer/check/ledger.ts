/** Adds up the space that the B-Tree uses in each big-block, for comparison with the blockmap. */
import { ALIGN_BYTES, BIG_BLOCK_BYTES, NODE_BYTES, Zone, ZONE_COUNT } from "../ondisk/layout.ts";
import { type Media, usableBytes } from "../ondisk/media.ts";

export interface Account {
  /** Its address. */
  readonly start: number;
  readonly zone: number;
  /** Data that several records share counts for each, as it does in the blockmap. */
  used: number;
  /** Where the last thing in it ends. */
  end: number;
  /** A bit for each unit in use, in the zones whose bytes change in place and cannot be shared. */
  readonly taken: Uint8Array | undefined;
}

export class Ledger {
  /** By address. */
  readonly accounts = new Map<number, Account>();
  /** False if damage hides some of what is in use. */
  isComplete = true;
  readonly #media: Media;
  /** The last one used for each zone. Allocations come in long runs. */
  readonly #latest: (Account | undefined)[] = Array(ZONE_COUNT).fill(undefined);

  constructor(media: Media) {
    this.#media = media;
  }

  /** Enters aligned bytes of one big-block. If they cannot be there, it returns why. */
  claim(zone: number, address: number, length: number): string | undefined {
    let account = this.#latest[zone];
    if (!account || address < account.start || address >= account.start + BIG_BLOCK_BYTES) {
      const start = address - address % BIG_BLOCK_BYTES;
      const member = this.#media.memberAt(start);
      if (start - member.base >= usableBytes(member)) return "lies past the last big-block";
      account = this.accounts.get(start) ?? this.#open(start, zone);
      if (account.zone !== zone) return `lies in a big-block that zone ${account.zone} uses`;
      this.#latest[zone] = account;
    }
    const at = (address - account.start) | 0;
    const bytes = (length + ALIGN_BYTES - 1) & -ALIGN_BYTES;
    account.used += bytes;
    if (at + bytes > account.end) account.end = at + bytes;
    const { taken } = account;
    if (!taken) return undefined;
    const unit = unitOf(zone);
    let shared = 0;
    for (let bit = (at / unit) | 0, end = ((at + bytes) / unit) | 0; bit < end; bit++) {
      shared |= taken[bit >> 3] & 1 << (bit & 7);
      taken[bit >> 3] |= 1 << (bit & 7);
    }
    return shared ? "is in use twice" : undefined;
  }

  #open(start: number, zone: number): Account {
    const isExclusive = zone === Zone.BTREE || zone === Zone.META;
    const taken = isExclusive ? new Uint8Array(BIG_BLOCK_BYTES / unitOf(zone) / 8) : undefined;
    const account = { start, zone, used: 0, end: 0, taken };
    this.accounts.set(start, account);
    return account;
  }
}

function unitOf(zone: number): number {
  return zone === Zone.BTREE ? NODE_BYTES : ALIGN_BYTES;
}
