/** The options and results of the functions that dump the medium. */
import type { BlockrefRecord } from "../../core/hammer2/inspect/records.ts";
import type { AccessOptions } from "../images/access.ts";

/** How a dump's text is delivered. */
export interface TextOptions extends AccessOptions {
  /** Gets the text in order, in large pieces. A piece is valid only during the call. */
  onOutput: (bytes: Uint8Array) => void;
  /** Escape control characters and stray bytes in names, as a terminal needs. */
  escapeNames?: boolean;
}

/** The options of every dump of the medium. */
export interface DumpOptions extends TextOptions {
  /** Write JSON instead of DragonFly's text. */
  json?: boolean;
  /** The number of `-v` options given to DragonFly's tool, less that of `-q`. Default: 0. */
  verbosity?: number;
}

/** The options of a dump of HAMMER. */
export interface HammerDumpOptions extends DumpOptions {
  /** The size of the read cache, from 1 MiB to 1 GiB. Default: 16 MiB. */
  cacheBytes?: number;
  /** How many buffers of 16 KiB to read at a time. Default: 4. */
  readAhead?: number;
}

/** The options of `dumpHammerTree`. */
export interface HammerTreeOptions extends HammerDumpOptions {
  /** A key to look for, as `LOCALIZATION[:OBJECT[:TYPE[:KEY[:TID]]]]` in hexadecimal. */
  key?: string;
  /** The nodes to dump: those that may hold `key`, all from the first of those on (default), or all. */
  scope?: "matching" | "onward" | "all";
  /** Leave out the names in directories. */
  hideNames?: boolean;
  /** Indent each node by its depth. */
  indent?: boolean;
}

/** The options of a dump of HAMMER2. */
export interface Hammer2DumpOptions extends DumpOptions {
  /** Dump every copy of the volume header, and not only the newest. */
  allHeaders?: boolean;
  /** The indentation of each level, 0 to 8. Default: 2. */
  indent?: number;
  /** How many levels to dump. Default: all. */
  depth?: number;
  /** Leave out blocks whose `mirror_tid` is lower than this transaction id. */
  minMirrorTid?: bigint;
  /** Leave out blocks whose `modify_tid` is lower than this transaction id. */
  minModifyTid?: bigint;
}

/** What a dump found. */
export interface DumpResult {
  /** The number of faults. It is 0 if all that was read is sound. */
  faults: number;
}

/** The options of `verifyHammer2`. */
export interface VerifyOptions extends Partial<TextOptions> {
  /** Gets each line that `fsck_hammer2` writes to stderr. `onOutput` gets the rest of its text. */
  onErrorLine?: (line: string) => void;
  /** Hears how many bytes of the present tree have been verified. */
  onProgress?: (bytes: number) => void;
  /** Go on to the next stage after damage, and look below a damaged block. */
  force?: boolean;
  /** Add the contents of each damaged block to the error lines. */
  showContents?: boolean;
  /** Count empty blockrefs too. */
  countEmpty?: boolean;
  /** Verify only the newest copy of the volume header, and what it leads to. */
  newestOnly?: boolean;
  /** Verify separately each PFS (one of the volume's trees) that is named. An empty list means all. */
  pfs?: readonly string[];
  /** List the PFSs and verify nothing. */
  listPfs?: boolean;
  /** Verify only once each shared subtree of at least this many blockrefs. */
  cacheFrom?: number;
  /** 1 adds damage and the cache's use to the output, and 2 every blockref. */
  trace?: number;
}

/** What `verifyHammer2` found. A zone is one copy of the volume header, 0 to 3. */
export interface VerifyReport {
  /** The location, as it was given. */
  image: string;
  /** Whether there are no problems. */
  clean: boolean;
  /** For each tree or PFS in each zone, what was counted. With `listPfs`, what each PFS is. */
  scans: Record<string, string | number | undefined>[];
  /** The damage, with the blockref that leads to it if it is in a block. */
  problems: { zone: number; message: string; blockref?: BlockrefRecord }[];
}
