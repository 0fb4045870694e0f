/**
 * Inode numbers. An object of the mounted PFS, as of the mount's moment, has its id as its number.
 * One of another moment or PFS, or with an id too large for a number, gets a made-up number from
 * 2^52 up, which lasts as long as the mount does.
 */
import { FsError } from "../../fs/errors.ts";
import { ObjectRef } from "../ondisk/key.ts";
import { TWO_32 } from "../ondisk/layout.ts";

/** The high words below this are those of the mount's own ids. There are as many above. */
const OWN_HIGH_WORDS = 2 ** 20;

/** The object that an inode number stands for. */
export interface InodeIdentity {
  /** The id of its pseudo file system (PFS). */
  pfs: number;
  /** Its number on the medium, which is unique within the PFS. */
  objectId: bigint;
  /** The transaction id that it is read as of. Undefined for the present. */
  asOf: bigint | undefined;
}

export class Numbering {
  readonly #home: ObjectRef;
  /** For each made-up high word, an object with the PFS, moment and high word that it stands for. */
  readonly #views: ObjectRef[] = [];
  readonly #indexes = new Map<string, number>();

  constructor(home: ObjectRef) {
    this.#home = home;
  }

  numberOf(ref: ObjectRef): number {
    const { pfs, high, low, asOf } = ref;
    const home = this.#home;
    const isHome = pfs === home.pfs && (asOf === home.asOf || asOf.value === home.asOf.value);
    if (isHome && high >= 0 && high < OWN_HIGH_WORDS) return high * TWO_32 + low;
    const name = `${pfs}:${asOf.high}:${asOf.low}:${high}`;
    let index = this.#indexes.get(name);
    if (index === undefined) {
      if (this.#views.length === OWN_HIGH_WORDS) {
        throw new FsError("ENOMEM", "too many moments of the past have been visited");
      }
      this.#indexes.set(name, index = this.#views.push(ref) - 1);
    }
    return (OWN_HIGH_WORDS + index) * TWO_32 + low;
  }

  refOf(ino: number): ObjectRef {
    const high = Math.floor(ino / TWO_32);
    const view = high < OWN_HIGH_WORDS ? this.#home : this.#views[high - OWN_HIGH_WORDS];
    if (!view || !Number.isInteger(ino) || ino < 0) throw new FsError("ENOENT");
    return new ObjectRef(view.pfs, high < OWN_HIGH_WORDS ? high : view.high, ino >>> 0, view.asOf);
  }
}
