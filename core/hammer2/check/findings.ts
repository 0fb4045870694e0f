/** Collects the errors and warnings of a check, each with its PFS and path. */
import { CorruptionError } from "../../fs/errors.ts";
import type { Problem } from "../../fs/volume.ts";
import { BlockError } from "../ondisk/block.ts";

const MAX_LISTED = 10_000;

/** Where a problem lies. Its path is filled in once the PFS's names are known. */
export interface Place {
  pfs?: string;
  inum?: number;
}

/** The problems that a check has found. */
export class Findings {
  readonly problems: Problem[] = [];
  errors = 0;
  #unnamed: [Problem, number][] = [];

  error(kind: string, message: string, place: Place = {}, path?: string): void {
    this.errors++;
    this.#add({ severity: "error", kind, message }, place, path);
  }

  warn(kind: string, message: string, place: Place = {}, path?: string): void {
    this.#add({ severity: "warning", kind, message }, place, path);
  }

  /** Runs `step`, and records any damage that it meets. Returns undefined if it met some. */
  attempt<T>(place: Place, step: () => T, fallbackKind = "structure"): T | undefined {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof CorruptionError)) throw error;
      this.error(error instanceof BlockError ? error.kind : fallbackKind, error.reason, place);
      return undefined;
    }
  }

  /** Names the files of the problems recorded since the last call. */
  resolvePaths(pathOf: (inum: number) => string | undefined): void {
    for (const [problem, inum] of this.#unnamed) {
      const path = pathOf(inum);
      if (path !== undefined) problem.path = path;
      else problem.message = `inode ${inum}: ${problem.message}`;
    }
    this.#unnamed = [];
  }

  #add(problem: Problem, { pfs, inum }: Place, path?: string): void {
    if (this.problems.length >= MAX_LISTED) return;
    if (pfs !== undefined) problem.pfs = pfs;
    if (path !== undefined) problem.path = path;
    else if (inum !== undefined) this.#unnamed.push([problem, inum]);
    this.problems.push(problem);
  }
}
