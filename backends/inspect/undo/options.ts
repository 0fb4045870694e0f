/** The options and results of the functions that retrieve earlier versions of files. */
import type { FileType } from "../../../core/fs/filesystem.ts";
import type { AccessOptions } from "../../images/access.ts";

/** The options of `listVersions`. */
export interface ListVersionsOptions extends AccessOptions {
  /** Read each version's `type` and `size`. Default: true. */
  stat?: boolean;
}

/** What a name stood for after one transaction. */
export interface FileVersion {
  /** The transaction id (TID). `PATH@@TID` names this version. */
  tid: bigint;
  /** The time of the transaction, in microseconds since 1970. */
  timeUs: number;
  /** Changes when another file takes the name. Undefined if the transaction deleted the name. */
  objectId?: bigint;
  /** The type of the file. */
  type?: FileType;
  /** Its size in bytes. */
  size?: number;
}

/** The versions of one name. */
export interface FileVersions {
  /** The location, as it was given. */
  path: string;
  /** The oldest first. */
  versions: FileVersion[];
}

/** The options of `retrieveVersions`. A version is a TID, or how many to go back from the latest. */
export interface RetrieveOptions extends AccessOptions {
  /** The version to retrieve. Default: 1, the one before the latest. */
  from?: bigint | number;
  /** The newer end of a diff. Default: the latest version, or with `from` the file as it is now. */
  to?: bigint | number;
  /** Go through every version, and ignore `from` and `to`. */
  all?: boolean;
  /** Make a unified diff, from the older version to the newer or back, and not the content. */
  diff?: "forward" | "reverse";
  /**
   * Write to this host file. With `all`, `.0001` and so on is added. With several locations, it needs
   * one `%s` for each one's name, and `%%` for a `%`.
   */
  output?: string;
  /** Unless there is an `output`, write to `NAME.undo.0000` and so on, beside the file. */
  beside?: boolean;
  /** Gets what is not written to a file. A piece is valid only during the call. */
  onData?: (bytes: Uint8Array) => void;
  /** Escape the names in a diff that goes to `onData`, as a terminal needs. */
  escapeNames?: boolean;
  /** Hears of each location that has a history, before its versions. */
  onFile?: (location: string) => void;
  /** Hears of each version or diff, before its data. */
  onVersion?: (version: RetrievedVersion) => void;
  /** Hears of each version, as `PATH@@TID`, that was written to a file, or passed over as deleted. */
  onDone?: (path: string, outcome: "written" | "deleted") => void;
}

/** A version or a diff that is about to be retrieved. */
export interface RetrievedVersion {
  /** The location, as it was given. */
  location: string;
  /** Counts from 1 with `all`, and is otherwise 0. */
  index: number;
  /** The TID of the version, or of the older end of the diff. */
  tid: bigint;
  /** The time of that version, in microseconds since 1970. */
  timeUs: number;
  /** For a diff: the locations of its two sides in order, and the time of the newer. */
  diff?: { paths: string[]; untilUs: number };
}
