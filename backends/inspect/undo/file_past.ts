/** The versions of one name on HAMMER, and how their contents and diffs are delivered. */
import { CorruptionError, FsError, type HammerfsError } from "../../../core/fs/errors.ts";
import { escapeName, isPlainName, splitPath } from "../../../core/fs/names.ts";
import { resolveForCreate } from "../../../core/fs/paths.ts";
import type { PastVersion } from "../../../core/hammer/api.ts";
import type { HammerFileSystem } from "../../../core/hammer/filesystem.ts";
import { hex64 } from "../../../core/hammer/ondisk/layout.ts";
import { readTarget } from "../../../core/fs/damage.ts";
import { hammerAt } from "../../admin/hammer/targets.ts";
import type { Location } from "../../images/access.ts";
import type { Images } from "../../images/images.ts";
import { piecesOf } from "../pieces.ts";
import { diffText, type Side } from "./diff_text.ts";
import type { FileVersions, RetrieveOptions } from "./options.ts";
import { batched, type Pieces, toImage } from "./output.ts";

/** What the caller needs to name the host file for one version. */
export interface HostTarget {
  location: string;
  /** The last name in the location's path. */
  name: string;
  index: number;
  /** The volumes that are being read, which must not be overwritten. */
  volumes: readonly string[];
}

export interface PastOptions extends RetrieveOptions {
  /**
   * Present if the results go to files. It returns its failure, because a callback that throws in a
   * call to a mount's server would end the work on the other locations too.
   */
  writeFile?: (
    target: HostTarget,
    bytes: Uint8Array,
    isFirst: boolean,
  ) => Failure | Promise<Failure>;
}

type Failure = HammerfsError | undefined;

export class FilePast {
  readonly #images: Images;
  readonly #location: Location;
  readonly #fs: HammerFileSystem;
  readonly #directory: number;
  /** Empty for a directory that is named by `/`, `.` or `..`. */
  readonly #name: string;
  readonly #present: Side;
  /** The oldest first. There is at least one. */
  readonly #versions: PastVersion[];

  constructor(images: Images, location: Location) {
    hammerAt(images, location);
    const fs = this.#fs = images.mount(location) as HammerFileSystem;
    const { directory, name, entry } = resolveForCreate(
      fs,
      location.path.replace(/(?<=[^/])\/+$/, ""),
    );
    const isNamed = isPlainName(name) && !name.startsWith("@@");
    this.#images = images;
    this.#location = location;
    this.#directory = isNamed || !entry ? directory : entry.ino;
    this.#name = isNamed || !entry ? name : "";
    this.#present = { path: location.text, ino: entry?.ino };
    this.#versions = fs.versions(this.#directory, this.#name);
    if (this.#versions.length === 0) throw new FsError("ENOENT", "no history found");
  }

  describe(withStat: boolean): FileVersions {
    const versions = this.#versions.map(({ tid, timeUs, ino }) => {
      if (ino === undefined) return { tid, timeUs };
      const stat = withStat ? this.#fs.stat(ino) : undefined;
      return {
        tid,
        timeUs,
        objectId: this.#fs.identify(ino).objectId,
        type: stat?.type,
        size: stat?.size,
      };
    });
    return { path: this.#location.text, versions };
  }

  async retrieve(options: PastOptions, volumes: readonly string[]): Promise<void> {
    const { from, diff } = options;
    const versions = this.#versions;
    options.onFile?.(this.#location.text);
    if (!options.all) {
      const older = this.#choose(from ?? 1);
      const to = options.to ?? (from === undefined ? 0 : undefined);
      return await this.#emit(options, volumes, 0, older, to === undefined ? to : this.#choose(to));
    }
    for (const [i, version] of versions.entries()) {
      const { path } = this.#sideOf(version);
      try {
        if (!diff && version.ino === undefined) options.onDone?.(path, "deleted");
        else if (!diff || i + 1 < versions.length) {
          await this.#emit(options, volumes, i + 1, version, versions[i + 1]);
        }
      } catch (error) {
        if (!(error instanceof CorruptionError)) throw error;
        this.#images.report(error, path);
      }
    }
  }

  #choose(when: bigint | number): PastVersion {
    const versions = this.#versions;
    if (typeof when === "bigint") {
      const found = versions.findLast(({ tid }) => tid <= when);
      // The files in a directory can have changed since the directory's own last version.
      const ino = found?.ino === undefined ? undefined : this.#fs.asOf(found.ino, when);
      return { timeUs: (found ?? versions[0]).timeUs, ino, tid: when };
    }
    if (when < versions.length) return versions[versions.length - 1 - when];
    const count = versions.length === 1 ? "one version" : `${versions.length} versions`;
    throw new FsError("ENOENT", `it has only ${count}`);
  }

  /** Without `newer`, a diff leads to the file as it is now. */
  async #emit(
    options: PastOptions,
    volumes: readonly string[],
    index: number,
    older: PastVersion,
    newer?: PastVersion,
  ): Promise<void> {
    const { diff, writeFile } = options;
    const { text: location, path, mountPoint } = this.#location;
    const sides = [this.#sideOf(older), newer ? this.#sideOf(newer) : this.#present];
    if (diff === "reverse") sides.reverse();
    const pieces = diff
      ? diffText(this.#fs, sides, {
        show: options.escapeNames && !writeFile ? escapeName : (name) => name,
        onDamage: (error, name) => this.#images.report(error, name),
      })
      : this.#contentOf(older);
    const untilUs = (newer ?? this.#versions[this.#versions.length - 1]).timeUs;
    const ends = diff && { paths: sides.map(({ path }) => path), untilUs };
    options.onVersion?.({ location, index, tid: older.tid, timeUs: older.timeUs, diff: ends });

    if (!writeFile) {
      for (const bytes of batched(pieces)) {
        options.onData?.(bytes);
        await this.#images.pause();
      }
      return;
    }
    const isBeside = options.output === undefined;
    if (isBeside && this.#name === "") {
      throw new FsError("EINVAL", "-u needs a path that ends in a name");
    }
    if (isBeside && mountPoint === undefined) {
      const name = `${this.#name}.undo.${`${index}`.padStart(4, "0")}`;
      const model = sides[0].ino ?? sides[1].ino ?? this.#directory;
      toImage(this.#fs, { directory: this.#directory, name }, model, pieces);
    } else {
      // The file is touched only once the first piece has been read.
      const target = { location, name: splitPath(path)[1], index, volumes };
      let count = 0;
      for (const bytes of batched(pieces)) {
        const failure = await writeFile(target, bytes, count++ === 0);
        if (failure) throw failure;
      }
    }
    options.onDone?.(sides[0].path, "written");
  }

  #contentOf({ tid, ino }: PastVersion): Pieces {
    if (ino === undefined) throw new FsError("ENOENT", `it did not exist as of ${hex64(tid)}`);
    const { type } = this.#fs.stat(ino);
    if (type === "file") return piecesOf(this.#fs, ino);
    if (type === "symlink") return [`${readTarget(this.#fs, ino)}\n`];
    if (type === "directory") throw new FsError("EISDIR", "is a directory; -d compares, -i lists");
    return [];
  }

  #sideOf({ tid, ino }: PastVersion): Side {
    const text = this.#location.text.replace(/\/+$/, "");
    return { path: `${text}${this.#name === "" ? "/" : ""}@@${hex64(tid)}`, ino };
  }
}
