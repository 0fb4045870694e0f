/** `undo`. */
import { CorruptionError, FsError, InputError } from "../../../core/fs/errors.ts";
import type { HammerFileSystem, PastVersion } from "../../../core/hammer/filesystem.ts";
import { hex64 } from "../../../core/hammer/ondisk/layout.ts";
import { isPlainName, splitPath } from "../../../core/fs/names.ts";
import { readTarget } from "../../../core/tree/damage.ts";
import { resolveForCreate } from "../../../core/fs/paths.ts";
import type { Call } from "../../../cli/framework/command.ts";
import { fileIdentity } from "../../../cli/devices.ts";
import { hammerAt, momentText, piecesOf } from "../../../cli/hammer/past.ts";
import { type Images, withImages } from "../../../cli/images.ts";
import { invocation } from "../../../cli/invocation.ts";
import { type Location, parseFileLocation } from "../../../cli/location.ts";
import { print, printJson, reportError, shown, warn } from "../../../cli/framework/output.ts";
import { fillTemplate, type Pieces, toHostFile, toImage, toStdout } from "./output.ts";
import { diffText, type Side } from "./diff_text.ts";

type Mode = "content" | "diff" | "reverse" | "list";

/** A TID, or how many versions to go back from the latest. */
type When = bigint | number;

export function run(call: Call): Promise<void> {
  const whens = call.values("tid").map(parseWhen);
  const mode = modeOf(call);
  if (call.has("output") && call.operands.length > 1) fillTemplate(call.value("output")!, "");
  const locations = call.operands.map((text) => parseFileLocation(text));
  const writable = locations.filter((one) => call.has("beside") && one.mountPoint === undefined);
  return withImages(call, writable, async (images) => {
    const lists: object[] = [];
    for (const location of locations) {
      try {
        const file = new FileHistory(call, mode, images, location, locations);
        if (call.has("json")) lists.push(file.describe());
        else if (mode === "list") file.list();
        else if (call.has("all")) await file.emitAll();
        else await file.emitOne(whens);
      } catch (error) {
        reportError(error, location.text);
      }
    }
    if (call.has("json")) printJson(lists);
  });
}

function modeOf(call: Call): Mode {
  const refuse = (name: string, others: string[], problem: string): void => {
    if (call.has(name) && others.some((other) => call.has(other))) throw new InputError(problem);
  };
  const listless = ["diff", "reverse", "output", "beside", "tid"];
  refuse("list", listless, "-i cannot be combined with -d, -D, -o, -u or -t");
  refuse("json", listless, "--json only lists versions, as -i does");
  refuse("output", ["beside"], "-o cannot be combined with -u");
  refuse("diff", ["reverse"], "-d cannot be combined with -D");
  refuse("all", ["tid"], "-a cannot be combined with -t");
  if (call.count("tid") > 2) throw new InputError("-t can be given at most twice");
  if (call.has("list")) return "list";
  if (call.has("reverse")) return "reverse";
  return call.has("diff") || call.count("tid") === 2 ? "diff" : "content";
}

function parseWhen(text: string): When {
  if (/^0x[0-9a-f]{1,16}$/i.test(text)) return BigInt(text);
  if (/^\+?\d+$/.test(text)) return Number(text);
  throw new InputError(
    `'${text}' is neither a TID, which starts with 0x, nor a number of versions`,
  );
}

function isSameFile(path: string, volume: string): boolean {
  try {
    return fileIdentity(invocation().hostPath(path)) === fileIdentity(volume);
  } catch (error) {
    // A server may not look into its own mount, where no volume of it can lie.
    if (error instanceof FsError) return false;
    throw error;
  }
}

class FileHistory {
  readonly #call: Call;
  readonly #mode: Mode;
  readonly #location: Location;
  readonly #inputs: readonly Location[];
  readonly #fs: HammerFileSystem;
  readonly #directory: number;
  /** Empty for a directory that is named by `/`, `.` or `..`. */
  readonly #name: string;
  readonly #present: Side;
  readonly #versions: PastVersion[];

  constructor(call: Call, mode: Mode, images: Images, location: Location, all: Location[]) {
    hammerAt(images, location);
    const fs = this.#fs = images.mount(location) as HammerFileSystem;
    const { directory, name, entry } = resolveForCreate(
      fs,
      location.path.replace(/(?<=[^/])\/+$/, ""),
    );
    const isNamed = isPlainName(name) && !name.startsWith("@@");
    this.#call = call;
    this.#mode = mode;
    this.#location = location;
    this.#inputs = all;
    this.#directory = isNamed || !entry ? directory : entry.ino;
    this.#name = isNamed || !entry ? name : "";
    this.#present = { path: location.text, ino: entry?.ino };
    this.#versions = fs.versions(this.#directory, this.#name);
    if (this.#versions.length === 0) throw new FsError("ENOENT", "no history found");
  }

  describe(): object {
    const versions = this.#versions.map(({ tid, timeUs, ino }) => {
      const { type, size } = ino === undefined ? { type: null, size: null } : this.#fs.stat(ino);
      return { tid: hex64(tid), timeUs, objectId: this.#objectOf(ino) ?? null, type, size };
    });
    return { path: this.#location.text, versions };
  }

  list(): void {
    print(`${shown(this.#location.text)}: ITERATE ENTIRE HISTORY`);
    let previous: string | undefined;
    for (const version of this.#versions) {
      const object = this.#objectOf(version.ino);
      const note = !object
        ? " file-deleted"
        : previous && object !== previous
        ? " inode-change"
        : "";
      print(`\t${hex64(version.tid)} ${momentText(version)}${note}`);
      previous = object ?? previous;
    }
  }

  async emitAll(): Promise<void> {
    const versions = this.#versions;
    print(`${shown(this.#location.text)}: ITERATE ENTIRE HISTORY`);
    for (const [i, version] of versions.entries()) {
      try {
        if (this.#mode !== "content") {
          if (i + 1 < versions.length) await this.#emit(i + 1, version, versions[i + 1]);
        } else if (version.ino !== undefined) await this.#emit(i + 1, version);
        else if (this.#call.has("verbose")) warn(`${this.#sideOf(version).path}: it was deleted`);
      } catch (error) {
        if (!(error instanceof CorruptionError)) throw error;
        reportError(error, this.#sideOf(version).path);
      }
    }
  }

  async emitOne([first, second]: readonly When[]): Promise<void> {
    const older = this.#choose(first ?? 1);
    const newer = first === undefined ? 0 : second;
    if (older.ino === undefined && this.#mode === "content") {
      throw new FsError("ENOENT", `it did not exist as of ${hex64(older.tid)}`);
    }
    await this.#emit(0, older, newer === undefined ? undefined : this.#choose(newer));
  }

  #choose(when: When): PastVersion {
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
  async #emit(index: number, older: PastVersion, newer?: PastVersion): Promise<void> {
    const [fs, call, { text }] = [this.#fs, this.#call, this.#location];
    const number = `${index}`.padStart(4, "0");
    const isToFile = call.has("output") || call.has("beside");
    const sides = [this.#sideOf(older), newer ? this.#sideOf(newer) : this.#present];
    let pieces: Pieces;
    if (this.#mode === "content") {
      pieces = this.#contentOf(older.ino!);
      if (!isToFile) {
        print(`\n>>> ${shown(text)} ${number} ${hex64(older.tid)} ${momentText(older)}\n`);
      }
    } else {
      const until = ` (to ${momentText(newer ?? this.#versions.at(-1)!)})`;
      if (this.#mode === "reverse") sides.reverse();
      const paths = sides.map(({ path }) => shown(path)).join(" ");
      print(`diff -N -r -u ${paths}${this.#mode === "diff" ? until : ""}`);
      const show = isToFile ? (path: string): string => path : shown;
      pieces = diffText(fs, sides, { show, onDamage: reportError });
    }
    if (!isToFile) return await toStdout(pieces);
    if (call.has("output")) await toHostFile(this.#outputPath(number), pieces);
    else await this.#putBeside(`.undo.${number}`, sides[0].ino ?? sides[1].ino, pieces);
    if (call.has("verbose")) warn(`${sides[0].path}: written`);
  }

  #contentOf(ino: number): Pieces {
    const { type } = this.#fs.stat(ino);
    if (type === "file") return piecesOf(this.#fs, ino);
    if (type === "symlink") return [`${readTarget(this.#fs, ino)}\n`];
    if (type === "directory") throw new FsError("EISDIR", "is a directory; -d compares, -i lists");
    return [];
  }

  #outputPath(number: string): string {
    const [call, { path }] = [this.#call, this.#location];
    let output = call.value("output")!;
    if (call.operands.length > 1) output = fillTemplate(output, splitPath(path)[1]);
    if (call.has("all")) output += `.${number}`;
    if (this.#inputs.some(({ volumes }) => volumes.some((one) => isSameFile(output, one)))) {
      throw new InputError(`-o ${output} would overwrite the file system`);
    }
    return output;
  }

  async #putBeside(suffix: string, model: number | undefined, pieces: Pieces): Promise<void> {
    const { text, mountPoint } = this.#location;
    if (this.#name === "") throw new FsError("EINVAL", "-u needs a path that ends in a name");
    if (mountPoint !== undefined) {
      return await toHostFile(text.replace(/\/+$/, "") + suffix, pieces);
    }
    const place = { directory: this.#directory, name: this.#name + suffix };
    toImage(this.#fs, place, model ?? this.#directory, pieces);
  }

  #sideOf({ tid, ino }: PastVersion): Side {
    const text = this.#location.text.replace(/\/+$/, "");
    return { path: `${text}${this.#name === "" ? "/" : ""}@@${hex64(tid)}`, ino };
  }

  #objectOf(ino: number | undefined): string | undefined {
    return ino === undefined ? undefined : hex64(this.#fs.identify(ino).objectId);
  }
}
