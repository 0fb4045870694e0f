/** One PFS: its own tree as far as that goes, and what the scan found where it has gaps. */
import type { FileType } from "../../fs/filesystem.ts";
import { RangeSet } from "../../rescue/ranges.ts";
import type { Doubt, FoundEntry, FoundInode, Listing, Remains } from "../../rescue/remains.ts";
import { isHashed } from "../ondisk/blockref.ts";
import {
  type Blockref,
  BlockType,
  FILE_TYPES,
  OBJECT_TYPE,
  PfsSubtype,
  ROOT_INUM,
} from "../ondisk/layout.ts";
import { type Blocks, blocksetOf, type Children, NO_CHILDREN } from "./blocks.ts";
import type { Catalog } from "./catalog.ts";
import { formerName, rebuildEntries } from "./entries.ts";
import type { Root } from "./roots.ts";
import { END_OF_KEYS, FIRST_HASH, isChecked } from "./shapes.ts";
import {
  describe,
  neighbourOf,
  newestOf,
  tidOf,
  UNCHECKED_INODE,
  type Version,
  versionsOf,
} from "./version.ts";
import type { Choice, Scanned, ScannedPfs } from "./scanned.ts";

const OLDER: Doubt = { status: "older", reason: "its newest inode is lost" };
const UNPROVEN: Doubt = { status: "unverified", reason: "a newer version may have been lost" };
const PIECED: Doubt = { status: "unverified", reason: "its names were pieced together" };
const NAMES_LOST: Doubt = { status: "partial", reason: "names are lost" };
const MAX_REMEMBERED = 4096;

export class PfsRemains implements Remains {
  readonly root: number = ROOT_INUM;
  readonly blocks: Blocks;
  readonly origin: Root;
  scanned: Scanned | undefined;
  readonly #versions = new Map<number, Version[]>();

  constructor(blocks: Blocks, origin: Root) {
    this.blocks = blocks;
    this.origin = origin;
  }

  get name(): string | undefined {
    return this.origin.name;
  }

  get isSnapshot(): boolean {
    return (this.origin.inode?.pfs_subtype ?? PfsSubtype.NONE) !== PfsSubtype.NONE;
  }

  get isEmpty(): boolean {
    const top = this.#top;
    if (top.isWhole) return top.refs.length === 0;
    return !this.origin.hadFiles && this.ids().next().done === true;
  }

  get #top(): Children {
    const { inode, isLost } = this.origin;
    return isLost || !inode ? NO_CHILDREN : blocksetOf(inode);
  }

  inode(id: number, directory?: number, type?: FileType): FoundInode | undefined {
    const choice = this.choose(id, directory, type);
    const found = choice && describe(this.blocks, choice.inode, choice.doubt);
    return found && choice.wasLinked ? { ...found, wasLinked: true } : found;
  }

  exists(id: number): boolean | undefined {
    if (id === ROOT_INUM) return true;
    const { ref, gapTid } = this.#locate(id);
    return gapTid === undefined ? ref !== undefined : undefined;
  }

  *ids(): Generator<number> {
    const gaps = new RangeSet<bigint>();
    if (!this.#top.isWhole) gaps.add(0n, FIRST_HASH);
    for (const [ref] of this.blocks.leaves(this.#top, gaps, (ref) => !isHashed(ref))) {
      if (Number.isSafeInteger(ref.key)) yield ref.key;
    }
    const inodes = this.scanned?.catalog.inodes;
    for (let row = 0; inodes && !gaps.isEmpty && row < inodes.length; row++) {
      const inum = inodes.keyOf(row);
      if (inum <= ROOT_INUM || !gaps.has(BigInt(inum)) || inodes.find(inum) !== row) continue;
      if (this.choose(inum)) yield inum;
    }
  }

  list(id: number, parent?: number): Listing {
    const { entries, doubtful, gaps, lacksNames, mayBeEmpty } = this.ownEntries(id, parent);
    if (gaps.isEmpty) return { entries, doubt: lacksNames ? NAMES_LOST : undefined };
    const found = this.#isScanned() ? rebuildEntries(this, id, gaps, doubtful, entries) : [];
    // A directory that nothing vouches for may truly be empty. A lost block never was.
    const isShort = lacksNames || (found.length === 0 && !mayBeEmpty);
    return { entries: [...entries, ...found], doubt: isShort ? NAMES_LOST : PIECED };
  }

  /** The entries that a directory's own inode leads to. Those in damaged blocks are `doubtful`. */
  ownEntries(id: number, parent?: number): {
    entries: FoundEntry[];
    doubtful: Blockref[];
    gaps: RangeSet<bigint>;
    lacksNames: boolean;
    mayBeEmpty?: boolean;
  } {
    const own = { entries: [] as FoundEntry[], doubtful: [] as Blockref[], lacksNames: false };
    const gaps = new RangeSet<bigint>();
    const choice = this.choose(id, parent, parent === undefined ? undefined : "directory");
    if (choice && choice.inode.type !== OBJECT_TYPE.directory) return { ...own, gaps };
    let top = choice && choice.doubt !== OLDER ? blocksetOf(choice.inode) : NO_CHILDREN;
    if (id === ROOT_INUM) top = this.#top;
    const mayBeEmpty = top.refs.length === 0 && choice?.doubt === UNCHECKED_INODE;
    if (!top.isWhole || mayBeEmpty) gaps.add(FIRST_HASH, END_OF_KEYS);
    for (const [ref, isSound] of this.blocks.leaves(top, gaps, isHashed)) {
      const entry = isSound ? this.entryOf(ref) : undefined;
      if (entry && choice?.doubt && this.#hasMoved(entry, id)) continue;
      if (entry) own.entries.push(entry);
      else if (isSound) own.lacksNames = true;
      else own.doubtful.push(ref);
    }
    return { ...own, gaps, mayBeEmpty };
  }

  entryOf(ref: Blockref): FoundEntry | undefined {
    const isEntry = ref.type === BlockType.dirent && Number.isSafeInteger(ref.inum);
    const name = isEntry ? this.blocks.name(ref) : undefined;
    return name === undefined
      ? undefined
      : { name, id: ref.inum, type: FILE_TYPES[ref.objectType] };
  }

  label(id: number): { number: string; name?: string } {
    return { number: `${id}`, name: this.#isScanned() ? formerName(this, id) : undefined };
  }

  /** The version to use. `directory` and `type` are what an entry says of it. */
  choose(id: number, directory?: number, type?: FileType): Choice | undefined {
    if (id === ROOT_INUM) {
      const { inode, isLost } = this.origin;
      return inode && { inode, doubt: isLost ? UNPROVEN : undefined };
    }
    const { ref, gapTid } = this.#locate(id);
    const own = ref && this.blocks.inode(ref);
    if (ref && own?.inum === id) {
      return {
        inode: own,
        tid: ref.mirror_tid,
        doubt: isChecked(ref) ? undefined : UNCHECKED_INODE,
      };
    }
    const limit = gapTid ?? ref?.mirror_tid;
    if (!this.scanned || limit === undefined) return undefined;

    const { catalog, families, line } = this.scanned;
    const fitting = this.#versionsOf(catalog, id).filter((version) => {
      const { inode, voucher } = version;
      if (tidOf(version) > limit || (type && FILE_TYPES[inode.type] !== type)) return false;
      if (voucher) return families.admits(line, voucher);
      return gapTid !== undefined;
    });
    // An inode that nothing vouches for may be of any PFS.
    const parents = new Set(
      fitting.map(({ inode, voucher }) => voucher ? inode.iparent : directory),
    );
    const placed = preferring(
      fitting,
      ({ inode }) => inode.iparent === directory || parents.has(inode.iparent) || inode.nlinks > 1,
    );
    const best = newestOf(preferring(directory === undefined ? fitting : placed, (version) => {
      const neighbour = version.voucher ?? neighbourOf(this.blocks, catalog, version);
      return !neighbour || families.admits(line, neighbour);
    }));
    if (!best) return undefined;
    const { inode, voucher } = best;
    const wasLinked = fitting.some((version) => version.inode.nlinks > 1);
    if (!voucher) return { inode, doubt: UNCHECKED_INODE, wasLinked };
    const isSuperseded = gapTid === undefined ||
      catalog.claimsOf(id).some((claim) =>
        claim.tid > voucher.tid && claim.tid <= limit && families.admits(line, claim)
      );
    // Where only the root is lost, one warning speaks for all its files.
    const isProven = voucher.tid === limit || this.origin.isLost;
    const doubt = !voucher.isChecked ? UNCHECKED_INODE : isProven ? undefined : UNPROVEN;
    return { inode, tid: voucher.tid, doubt: isSuperseded ? OLDER : doubt, wasLinked };
  }

  /** Whether an entry, which may be an old one, names a directory that knows another parent. */
  #hasMoved({ id, type }: FoundEntry, directory: number): boolean {
    const child = type === "directory" ? this.choose(id, undefined, type) : undefined;
    return child?.tid !== undefined && !child.doubt && child.inode.iparent !== directory;
  }

  #isScanned(): this is ScannedPfs {
    return this.scanned !== undefined;
  }

  #locate(id: number): { ref?: Blockref; gapTid?: number } {
    return this.blocks.locate(this.#top, this.origin.limit, id);
  }

  #versionsOf(catalog: Catalog, id: number): Version[] {
    let versions = this.#versions.get(id);
    if (versions) return versions;
    versions = versionsOf(this.blocks, catalog, id);
    if (this.#versions.size * versions.length >= MAX_REMEMBERED) this.#versions.clear();
    if (versions.length > 0) this.#versions.set(id, versions);
    return versions;
  }
}

/** Those that pass the test, unless none does. */
function preferring<T>(all: T[], test: (one: T) => boolean): T[] {
  const passing = all.length > 1 ? all.filter(test) : all;
  return passing.length > 0 ? passing : all;
}
