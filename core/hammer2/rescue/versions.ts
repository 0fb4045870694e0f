/**
 * Every version of a path on the medium, as DragonFly's `hammer2 recover` gives them: the versions
 * of a directory are merged, and those of a file are numbered from the oldest.
 */
import { FsError } from "../../fs/errors.ts";
import { encodeName } from "../../fs/names.ts";
import { fit } from "../../rescue/names.ts";
import { RangeSet } from "../../rescue/ranges.ts";
import type {
  FoundEntry,
  FoundInode,
  Listing,
  Remains,
  RescueContext,
  Salvage,
} from "../../rescue/remains.ts";
import { Table } from "../../rescue/scratch.ts";
import type { Steps } from "../../base/steps.ts";
import { isHashed } from "../ondisk/blockref.ts";
import { nameHash } from "../ondisk/names.ts";
import {
  type Blockref,
  BlockType,
  COLLISION_BITS,
  FILE_TYPES,
  Inode,
  OBJECT_TYPE,
  ROOT_INUM,
} from "../ondisk/layout.ts";
import { findFamilies, type Kinship } from "./adoption.ts";
import { Blocks, blocksetOf } from "./blocks.ts";
import { Catalog, SUPER_ROOT } from "./catalog.ts";
import {
  compareVersions,
  describe,
  newestOf,
  UNCHECKED_INODE,
  type Version,
  versionAt,
  versionsOf,
} from "./version.ts";
import { joinVolumes } from "./volumes.ts";

/** A directory that was moved about is copied to this many of its places. */
const MAX_PLACES = 8;

/** Which file or directory to rescue every version of, from a HAMMER2 medium. */
export interface VersionQuery {
  /** From the root of any PFS or snapshot if it starts with a slash, and else from any directory. */
  path: string;
  /** Leave out directories that have the path's last name. */
  fileOnly?: boolean;
  /** Accept blocks that have no check code. */
  relaxed?: boolean;
}

interface Directory {
  /** The offsets of its versions. */
  offsets: Iterable<number>;
  parent?: Directory;
  /** How many of the path's names lead to it. */
  depth: number;
  /** Kept for the directories on the path, which are listed to see whether they lead anywhere. */
  entries?: FoundEntry[];
}

export function* openVersions(context: RescueContext, query: VersionQuery): Steps<Salvage> {
  const volumes = joinVolumes(context);
  const blocks = new Blocks(volumes.media);
  const catalog = new Catalog(blocks, context);
  yield* catalog.scan(volumes, context);
  if (catalog.inodes.length === 0) return { pfs: [], *scan(): Steps<void> {} };
  const remains = new AllVersions(
    blocks,
    yield* findFamilies(blocks, catalog, context),
    context,
    query,
  );
  if (remains.list(remains.root).entries.length > 0) {
    return { pfs: [remains], *scan(): Steps<void> {} };
  }
  throw new FsError("ENOENT", `no version of '${query.path}' was found`);
}

/** A file goes by the offset of its inode, and a directory by its index below 0. */
class AllVersions implements Remains {
  readonly name = undefined;
  readonly isSnapshot = false;
  readonly isEmpty = false;
  readonly root = -1;
  readonly #blocks: Blocks;
  readonly #kinship: Kinship;
  readonly #query: VersionQuery;
  readonly #names: string[];
  readonly #directories: Directory[];
  readonly #places: Table;

  constructor(blocks: Blocks, kinship: Kinship, { scratch }: RescueContext, query: VersionQuery) {
    this.#blocks = blocks;
    this.#kinship = kinship;
    this.#query = query;
    this.#names = query.path.split("/").filter((name) => name !== "" && name !== ".");
    this.#places = new Table(scratch);
    const isAnchored = query.path.startsWith("/") || this.#names.length === 0;
    const offsets = isAnchored ? kinship.catalog.offsetsOf(ROOT_INUM) : this.#everyDirectory();
    this.#directories = [{ offsets, depth: 0 }];
  }

  inode(id: number): FoundInode | undefined {
    if (id === this.root) {
      const blank = { size: 0, nlink: 1, major: 0, minor: 0, parent: undefined };
      return { type: "directory", attributes: {}, ...blank, pieces: () => [] };
    }
    const offsets = id < 0 ? [...this.#directories[-1 - id].offsets] : [id];
    const version = newestOf(offsets.flatMap((offset) => this.#versionAt(offset) ?? []));
    const doubt = version?.voucher?.isChecked ? undefined : UNCHECKED_INODE;
    return version &&
      describe(this.#blocks, version.inode, doubt, this.#query.relaxed ? "sound" : "checked");
  }

  list(id: number): Listing {
    const directory = this.#directories[-1 - id];
    const entries = directory.entries ?? this.#entriesOf(directory);
    if (directory.depth < this.#names.length || id === this.root) directory.entries = entries;
    return { entries };
  }

  ids(): number[] {
    return [];
  }

  exists(): boolean {
    return true;
  }

  label(id: number): { number: string } {
    return { number: `${Math.abs(id)}` };
  }

  *#everyDirectory(): Generator<number> {
    const { inodes } = this.#kinship.catalog;
    for (let row = 0; row < inodes.length; row++) {
      if (inodes.keyOf(row) === SUPER_ROOT || !inodes.get(row, "isDirectory")) continue;
      yield inodes.get(row, "offset");
    }
  }

  #entriesOf(directory: Directory): FoundEntry[] {
    const depth = directory.depth + 1;
    const entries: FoundEntry[] = [];
    for (const [name, offsets] of this.#gather(directory)) {
      const versions = [...offsets].flatMap((offset) => this.#versionAt(offset) ?? []);
      const isDirectory = ({ inode }: Version): boolean => inode.type === OBJECT_TYPE.directory;
      const files = depth < this.#names.length ? [] : versions.filter((one) => !isDirectory(one));
      files.sort(compareVersions).forEach(({ offset, inode }, i) => {
        const suffix = `.${`${i + 1}`.padStart(5, "0")}`;
        entries.push({ name: fit(name, suffix), id: offset, type: FILE_TYPES[inode.type] });
      });
      if (this.#query.fileOnly && depth >= this.#names.length) continue;
      const below = versions.filter((one) => isDirectory(one) && this.#mayEnter(directory, one));
      if (below.length === 0) continue;
      const id = -this.#directories.push({
        offsets: below.map(({ offset }) => offset),
        parent: directory,
        depth,
      });
      if (depth < this.#names.length && this.list(id).entries.length === 0) continue;
      entries.push({ name, id, type: "directory" });
    }
    return entries;
  }

  /** For each name in any version of a directory, the offsets of the inodes that it may have meant. */
  #gather({ offsets, depth }: Directory): Map<string, Set<number>> {
    const { catalog, families } = this.#kinship;
    const wanted = depth < this.#names.length
      ? nameHash(encodeName(this.#names[depth]))
      : undefined;
    const found = new Map<string, Set<number>>();
    const seen = new Set<string>();
    for (const offset of offsets) {
      const parent = this.#versionAt(offset);
      if (!parent) continue;
      const family = this.#familyOf(parent);
      const isNew = (ref: Blockref): boolean => {
        if (!isHashed(ref)) return false;
        if (wanted && !ref.sharesRange(...wanted, Math.max(ref.keybits, COLLISION_BITS))) {
          return false;
        }
        // A search of every directory would have to remember all their blocks.
        if (wanted && ref.type === BlockType.indirect) return true;
        const key = `${family} ${ref.keyHigh} ${ref.keyLow} ${ref.data_off} ${ref.inum}`;
        return seen.size < seen.add(key).size;
      };
      for (const [ref] of this.#blocks.leaves(blocksetOf(parent.inode), new RangeSet(), isNew)) {
        const name = ref.type === BlockType.dirent ? this.#blocks.name(ref) : undefined;
        if (name === undefined || (wanted && name !== this.#names[depth])) continue;
        for (
          const version of ref.inum > ROOT_INUM ? versionsOf(this.#blocks, catalog, ref.inum) : []
        ) {
          const own = this.#familyOf(version);
          const isKin = own === undefined || family === undefined
            ? version.inode.iparent === parent.inode.inum
            : own === family || !families.isRooted(own) || !families.isRooted(family);
          if (!isKin || version.inode.type !== ref.objectType) continue;
          found.set(name, (found.get(name) ?? new Set<number>()).add(version.offset));
        }
      }
    }
    return found;
  }

  #mayEnter(directory: Directory, { offset }: Version): boolean {
    for (let above: Directory | undefined = directory; above; above = above.parent) {
      if (above.offsets instanceof Array && above.offsets.includes(offset)) return false;
    }
    const place = offset / Inode.SIZE;
    return this.#places.all(place).length < MAX_PLACES && this.#places.add(place) >= 0;
  }

  #familyOf({ inode, voucher }: Version): number | undefined {
    const { families, lineOfRoot } = this.#kinship;
    const line = inode.inum === ROOT_INUM ? lineOfRoot(inode) : voucher && families.lineOf(voucher);
    return line === undefined ? undefined : families.familyOf(line);
  }

  /** A root needs no check code: the super-root that had it may be gone. */
  #versionAt(offset: number): Version | undefined {
    const version = versionAt(this.#blocks, this.#kinship.catalog, offset);
    const isTaken = this.#query.relaxed || version?.voucher?.isChecked ||
      version?.inode.inum === ROOT_INUM;
    return isTaken ? version : undefined;
  }
}
