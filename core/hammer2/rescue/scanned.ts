/** What is known about one PFS once the whole medium has been scanned. */
import type { Doubt, FoundEntry } from "../../rescue/remains.ts";
import type { Blockref, Inode } from "../ondisk/layout.ts";
import type { Blocks } from "./blocks.ts";
import type { Catalog } from "./catalog.ts";
import type { Families } from "./families.ts";
import type { Root } from "./roots.ts";

/** What a scan has brought, and the PFS's place in it. */
export interface Scanned {
  catalog: Catalog;
  families: Families;
  line: number;
  /** The line of a version of any PFS's root. */
  lineOfRoot(inode: Inode): number | undefined;
}

/** The version of an inode that is to be rescued. */
export interface Choice {
  inode: Inode;
  /** The transaction that wrote it, if a blockref says. */
  tid?: number;
  doubt?: Doubt;
  wasLinked?: boolean;
}

/** The part of `PfsRemains` that piecing a directory together needs. */
export interface ScannedPfs {
  readonly blocks: Blocks;
  readonly origin: Root;
  readonly scanned: Scanned;
  exists(id: number): boolean | undefined;
  choose(id: number, directory?: number): Choice | undefined;
  entryOf(ref: Blockref): FoundEntry | undefined;
}
