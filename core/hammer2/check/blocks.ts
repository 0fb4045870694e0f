/** Walks every block from the super-root down, and verifies each against the rules. */
import { equalBytes, type Page } from "../../codec/struct.ts";
import { decodeName } from "../../fs/names.ts";
import { decodeUuid } from "../../base/uuid.ts";
import { BlockError, checkPlacement, childrenOf, readContainer } from "../ondisk/block.ts";
import { isHashed } from "../ondisk/blockref.ts";
import { readData, verifyData } from "../ondisk/data_codec.ts";
import { storedName } from "../ondisk/names.ts";
import {
  BLOCK_BYTES,
  Blockref,
  BlockType,
  Check,
  COLLISION_BITS,
  type Inode,
  MAX_RADIX,
  MAX_TREE_DEPTH,
  nameOf,
  OBJECT_TYPE,
  PfsSubtype,
  PfsType,
  ROOT_INUM,
} from "../ondisk/layout.ts";
import type { Media } from "../ondisk/media.ts";
import type { Findings, Place } from "./findings.ts";
import { NameCheck } from "./names.ts";
import * as rules from "./rules.ts";
import type { SpaceCheck } from "./space.ts";

/** A file with this much data is remembered, so that a snapshot of it is not read again. */
const WORTH_REMEMBERING = 1 << 18;

interface PfsScope {
  root: Inode;
  names: NameCheck;
}

/** The inode whose tree is being walked. */
interface Scope {
  place: Place;
  inode: Inode;
  /** The PFS's root inode and names; undefined in the super-root. */
  pfs?: PfsScope;
  row: number;
  /** Set where the same data has been verified under another PFS. */
  isVerified?: boolean;
  /** The entries just seen that share one hash. */
  rivals?: { ref: Blockref; name: Uint8Array }[];
}

export class BlockCheck {
  inodes = 0;
  blocks = 0;
  bytes = 0;
  /** The highest mirror_tid of any blockref. */
  newestTid = 0;
  readonly #media: Media;
  readonly #findings: Findings;
  readonly #space: SpaceCheck;
  readonly #progress: ((bytes: number) => void) | undefined;
  readonly #isOurs: (dataOffset: number) => boolean;
  readonly #verifiedFiles = new Map<number, number>();
  /** Unchecked data that the kernel would overwrite in place. */
  readonly #overwritable = new Set<number>();
  readonly #identities = new Map<string, string>();

  constructor(
    media: Media,
    findings: Findings,
    space: SpaceCheck,
    progress?: (n: number) => void,
    isOurs: (dataOffset: number) => boolean = () => true,
  ) {
    this.#media = media;
    this.#findings = findings;
    this.#space = space;
    this.#progress = progress;
    this.#isOurs = isOurs;
  }

  checkSuperRoot(ref: Blockref): void {
    const inode = this.#read(ref, {}) as Inode | undefined;
    if (!inode) return;
    if (inode.pfs_type !== PfsType.SUPROOT || inode.isDirect) {
      this.#findings.error("pfs", "the super-root is not marked as one");
    }
    // DragonFly's formatter leaves the first PFSs out of the super-root's counts.
    this.#descend(ref, inode, { place: {}, inode, row: 0 }, 0, "none");
  }

  #report(violation: rules.Violation, place: Place): void {
    if (violation) {
      this.#findings[violation[2] ? "warn" : "error"](violation[0], violation[1], place);
    }
  }

  /** Accounts for a block. Returns whether it has been seen before; undefined if it is nowhere. */
  #claim(ref: Blockref, place: Place): boolean | undefined {
    if (!this.#findings.attempt(place, () => (checkPlacement(this.#media, ref), true))) return;
    this.newestTid = Math.max(this.newestTid, ref.mirror_tid);
    const isRepeat = this.#findings.attempt(place, () => this.#space.claim(ref)) ?? false;
    if (!isRepeat) {
      this.bytes += ref.blockBytes;
      if (++this.blocks % 256 === 0) this.#progress?.(this.bytes);
    }
    return isRepeat;
  }

  #read(ref: Blockref, place: Place): Inode | Page | undefined {
    if (this.#claim(ref, place) === undefined) return undefined;
    return this.#findings.attempt(place, () => readContainer(this.#media, ref));
  }

  #descend(
    ref: Blockref,
    block: Inode | Page | undefined,
    scope: Scope,
    depth: number,
    counts: "all" | "no leaves" | "none" = "all",
  ): void {
    const children = block && this.#findings.attempt(scope.place, () => {
      if (depth >= MAX_TREE_DEPTH) throw new BlockError("depth", ref, "block lies too deep");
      return childrenOf(Blockref, ref, block);
    });
    if (!children) return scope.pfs?.names.markIncomplete(scope.inode.inum);
    if (counts !== "none") {
      this.#report(rules.countViolation(ref, children, counts === "all"), scope.place);
    }
    for (const child of children) this.#visit(child, scope, depth + 1);
  }

  #visit(ref: Blockref, scope: Scope, depth: number): void {
    const { type } = ref;
    const { inode, pfs, place } = scope;
    if (type === BlockType.indirect) {
      return this.#descend(ref, this.#read(ref, place), scope, depth);
    }
    if (type === BlockType.inode && ref.keybits === 0) {
      if (!pfs) return this.#checkPfs(ref);
      if (inode === pfs.root && !isHashed(ref)) return this.#checkInode(ref, scope, pfs);
    } else if (type === BlockType.dirent && pfs && inode.type === OBJECT_TYPE.directory) {
      return this.#checkEntry(ref, scope, pfs);
    } else if (type === BlockType.data && ref.keybits === MAX_RADIX && rules.holdsBytes(inode)) {
      if (pfs) return this.#checkData(ref, scope, pfs);
    }
    const what = `a ${nameOf(BlockType, type)} blockref of ${ref.keybits} key bits`;
    this.#findings.error("block-type", `${pfs ? "holds" : "the super-root holds"} ${what}`, place);
  }

  #checkPfs(ref: Blockref): void {
    const key = ref.exact(Blockref.OFFSET.key).toString(16);
    const inode = this.#read(ref, { pfs: `<key ${key}>` }) as Inode | undefined;
    if (!inode) return;
    const name = decodeName(inode.nameBytes);
    this.#report(rules.pfsViolation(ref, inode), { pfs: name });
    for (const obstacle of rules.pfsObstacles(ref, inode)) this.#report(obstacle, { pfs: name });
    const cluster = decodeUuid(inode.pfs_clid);
    this.#checkUnique(name, `name ${name}`, "has the same name as another PFS");
    this.#checkUnique(name, `${cluster} ${decodeUuid(inode.pfs_fsid)}`, "has the same ids as %");
    if (inode.pfs_type === PfsType.MASTER) {
      this.#checkUnique(
        name,
        cluster,
        "and % are masters with one pfs_clid, which the kernel merges",
      );
    }

    const names = new NameCheck(this.#findings, name);
    const row = names.addInode(ROOT_INUM, OBJECT_TYPE.directory);
    const scope = {
      place: { pfs: name, inum: ROOT_INUM },
      inode,
      pfs: { root: inode, names },
      row,
    };
    this.inodes++;
    // The kernel does not copy leaf_count when it takes a snapshot.
    this.#descend(
      ref,
      inode,
      scope,
      0,
      inode.pfs_subtype === PfsSubtype.NONE ? "all" : "no leaves",
    );
    names.finish();
  }

  #checkUnique(pfs: string, identity: string, problem: string): void {
    const other = this.#identities.get(identity);
    if (other === undefined) this.#identities.set(identity, pfs);
    else this.#findings.error("pfs", problem.replace("%", () => other), { pfs });
  }

  #checkInode(ref: Blockref, { place: { pfs: name } }: Scope, pfs: PfsScope): void {
    const place = { pfs: name, inum: ref.key };
    const errorsBefore = this.#findings.errors;
    const inode = this.#read(ref, place) as Inode | undefined;
    this.inodes++;
    if (!inode) return void pfs.names.addInode(ref.key);
    const row = pfs.names.addInode(ref.key, inode.type, inode.nlinks, inode.iparent);
    // DragonFly does not keep a slave's pfs_inum. A promotion puts it right.
    const highest = pfs.root.pfs_type === PfsType.MASTER ? pfs.root.pfs_inum : Infinity;
    this.#report(rules.inodeViolation(ref, inode, highest), place);
    this.#report(rules.symlinkViolation(inode), place);
    const isVerified = this.#verifiedFiles.get(ref.data_off) === ref.checkLow;
    this.#descend(ref, inode, { place, inode, pfs, row, isVerified }, 0);
    if (ref.data_count >= WORTH_REMEMBERING && this.#findings.errors === errorsBefore) {
      this.#verifiedFiles.set(ref.data_off, ref.checkLow);
    }
  }

  #checkEntry(ref: Blockref, scope: Scope, pfs: PfsScope): void {
    const { place, inode, row } = scope;
    this.newestTid = Math.max(this.newestTid, ref.mirror_tid);
    const isPlaced = ref.radix === 0 || this.#claim(ref, place) !== undefined;
    const name = isPlaced && this.#findings.attempt(place, () => storedName(this.#media, ref));
    if (!name) return pfs.names.markIncomplete(inode.inum);
    pfs.names.addEntry(row, name, ref.inum, ref.objectType);

    let violation = rules.nameViolation(ref, name);
    if (!scope.rivals?.[0].ref.sharesRange(ref.keyHigh, ref.keyLow, COLLISION_BITS)) {
      scope.rivals = [];
    }
    if (scope.rivals.some((rival) => equalBytes(rival.name, name))) {
      violation = ["name", "is there twice"];
    }
    scope.rivals.push({ ref, name });
    if (violation) {
      this.#findings.error(violation[0], `entry '${decodeName(name)}' ${violation[1]}`, place);
    }
  }

  #checkData(ref: Blockref, { place, inode, isVerified }: Scope, pfs: PfsScope): void {
    const isRepeat = this.#claim(ref, place);
    if (isRepeat === undefined) return;
    if (ref.checkMethod === Check.none) {
      const isOverwritable = ref.modify_tid > pfs.root.pfs_lsnap_tid;
      if (isRepeat && (isOverwritable || this.#overwritable.has(ref.offset))) {
        const problem =
          "shares unchecked data that the kernel would overwrite: pfs_lsnap_tid is too low";
        this.#findings.error("snapshot", problem, place);
      }
      if (isOverwritable) this.#overwritable.add(ref.offset);
    }
    if (ref.key >= inode.size) {
      return this.#findings.error("file-size", "has a block past its end", place);
    }
    if (isVerified || !this.#isOurs(ref.offset)) return;
    // Only a file's last block has rules for what it holds.
    if (inode.size - ref.key > BLOCK_BYTES) {
      return this.#findings.attempt(place, () => verifyData(this.#media, ref));
    }
    const plain = this.#findings.attempt(place, () => readData(this.#media, ref));
    if (plain) this.#report(rules.lastBlockViolation(ref, plain, inode.size), place);
  }
}
