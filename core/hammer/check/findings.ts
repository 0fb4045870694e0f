/** The problems that a check has found, and the files that they belong to. */
import { CorruptionError, DeviceError } from "../../fs/errors.ts";
import type { Problem } from "../../fs/volume.ts";
import { isLive } from "../ondisk/key.ts";
import { type Element, hex64 } from "../ondisk/layout.ts";

const MAX_LISTED = 10_000;

/** Where a problem lies. Its path is filled in once the PFS's names are known. */
export interface Place {
  pfs: number;
  object?: bigint;
  /** For a version that is no longer live, a moment at which it was. */
  asOf?: bigint;
  path?: string;
}

export function placeOf(record: Element): Place {
  const asOf = isLive(record) ? undefined : record.create_tid;
  return { pfs: record.localization >>> 16, object: record.obj_id, asOf };
}

export class Findings {
  readonly problems: Problem[] = [];
  errors = 0;
  readonly #unnamed = new Map<number, [Problem, Place][]>();

  /** Whether further problems are only counted. */
  get isFull(): boolean {
    return this.problems.length >= MAX_LISTED;
  }

  error(kind: string, message: string, place?: Place): void {
    this.add("error", kind, message, place);
  }

  warn(kind: string, message: string, place?: Place): void {
    this.add("warning", kind, message, place);
  }

  /** Notes a flaw that DragonFly's kernel leaves when it stops between two parts of one change. */
  unfinished(kind: string, message: string, place: Place): void {
    this.warn(kind, `${message}, as a crash of DragonFly can leave it`, place);
  }

  add(severity: Problem["severity"], kind: string, message: string, place?: Place): void {
    if (severity === "error") this.errors++;
    if (this.isFull) return;
    const problem = { severity, kind, message };
    this.problems.push(problem);
    if (!place) return;
    if (!this.#unnamed.has(place.pfs)) this.#unnamed.set(place.pfs, []);
    this.#unnamed.get(place.pfs)!.push([problem, place]);
  }

  /** Records damage or a failed read. Any other error is thrown on. */
  caught(error: unknown, kind: string, what: string, place?: Place): void {
    if (!(error instanceof CorruptionError || error instanceof DeviceError)) throw error;
    const isMedium = error instanceof DeviceError;
    this.error(isMedium ? "unreadable" : kind, `${what}: ${error.reason}`, place);
  }

  /** Names the PFS and the files of the problems recorded for it. */
  resolve(pfs: number, name: string, pathOf: (object: bigint) => string | undefined): void {
    for (const [problem, { object, asOf, path }] of this.#unnamed.get(pfs) ?? []) {
      problem.pfs = name;
      const found = path ?? (object === undefined ? undefined : pathOf(object));
      if (found !== undefined) problem.path = asOf ? `${found}@@${hex64(asOf)}` : found;
      else if (object !== undefined) problem.message = `inode ${object}: ${problem.message}`;
    }
    this.#unnamed.delete(pfs);
  }

  /** The PFSs that have problems which `resolve` has not seen. */
  unresolved(): number[] {
    return [...this.#unnamed.keys()];
  }
}
