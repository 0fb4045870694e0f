/**
 * Copies one PFS (pseudo file system) out, in three passes. Files that the tree still leads to go
 * first, since the disk may not last. Files that only a scan can find follow, and those left
 * without a name go to lost+found. However damaged the medium is, each directory is entered once
 * and each name comes from `Names`.
 */
import type { FileType } from "../fs/filesystem.ts";
import { compareNames, joinPath } from "../fs/names.ts";
import type { Steps } from "../base/steps.ts";
import {
  entryOf,
  refused,
  type RescueSink,
  type TargetDirectory,
  worse,
  writeFile,
  writeLink,
} from "./output.ts";
import type { Doubt, FoundInode, Listing, Remains } from "./remains.ts";
import type { RescuedFile } from "./report.ts";
import { type Scratch, Table } from "./scratch.ts";

/** A host holds a descriptor open for each level. What lies deeper starts anew in lost+found. */
export const MAX_DEPTH = 500;
const NO_INODE: Doubt = { status: "unverified", reason: "its owner, mode and times are lost" };
const NAMELESS: Doubt = { status: "partial", reason: "names are lost; see lost+found" };

export interface Destination {
  sink: RescueSink;
  scratch: Scratch;
  record(file: RescuedFile, isOrphan: boolean): void;
  wrote(bytes: number): void;
}

interface Job {
  id: number;
  /** The directory that names it, and the type that the entry gives. */
  directory?: number;
  type?: FileType;
  place: TargetDirectory;
  name: string;
  /** Why it does not have the name that it had. */
  note?: string;
  isOld?: boolean;
}

export class Walk {
  readonly #remains: Remains;
  readonly #to: Destination;
  readonly #top: TargetDirectory;
  readonly #visited: Table<"isListed">;
  /** The files that other names may yet be linked to. */
  readonly #written = new Map<number, RescuedFile>();
  /** Directories in doubt are reported last, when it is known whether they have lost names. */
  readonly #doubtful = new Map<number, { job: Job; path: string; doubt: Doubt }>();
  #waiting: Job[];
  readonly #oldNames: Job[] = [];
  #isScanned = false;
  #lostAndFound: TargetDirectory | undefined;

  /** The root becomes `top`, which keeps its own attributes if it has names already. */
  constructor(remains: Remains, top: TargetDirectory, to: Destination) {
    this.#remains = remains;
    this.#to = to;
    this.#top = top;
    this.#visited = new Table(to.scratch, ["isListed"]);
    this.#waiting = [{ id: remains.root, type: "directory", place: top, name: "" }];
  }

  /** Copies what needs no scan. Returns whether anything is left that does. */
  *reachable(): Steps<boolean> {
    const jobs = this.#waiting;
    this.#waiting = [];
    yield* this.#run(jobs);
    return this.#waiting.length > 0;
  }

  *rest(): Steps<void> {
    this.#isScanned = true;
    yield* this.#run(this.#waiting.reverse());
    for (const id of this.#remains.ids()) {
      while (!this.#visited.has(id)) yield* this.#adopt(this.#topmost(id));
      yield;
    }
    for (const { job, path, doubt } of this.#doubtful.values()) {
      this.#record(job, { ...doubt, path, type: "directory" });
    }
  }

  *#run(jobs: Job[]): Steps<void> {
    for (let job; (job = jobs.pop() ?? this.#oldNames.pop());) {
      let inode = this.#remains.inode(job.id, job.directory, job.type);
      if (job.id === this.#remains.root && inode?.type !== "directory") inode = undefined;
      const mayHaveMore = inode && inode.type !== "directory" && inode.nlink > 1;
      if (job.isOld && !mayHaveMore && this.#visited.has(job.id)) continue;
      const path = joinPath(job.place.path, job.name);
      if (!inode && !this.#isScanned) this.#waiting.push(job);
      else if ((inode?.type ?? job.type) === "directory") this.#enter(job, path, inode, jobs);
      else if (inode) yield* this.#copy(job, inode);
      else {
        this.#visited.addOnce(job.id);
        this.#record(job, { status: "lost", path, type: job.type, reason: "its inode is lost" });
      }
      yield;
    }
  }

  *#copy(job: Job, inode: FoundInode): Steps<void> {
    const { sink, wrote } = this.#to;
    const first = this.#written.get(job.id);
    let file = first && writeLink(sink, job.place, job.name, first);
    if (!file) {
      file = yield* writeFile(sink, job.place, job.name, inode, wrote);
      if (!this.#visited.addOnce(job.id) || inode.nlink > 1) this.#written.set(job.id, file);
    }
    this.#record(job, file);
  }

  #enter(job: Job, path: string, inode: FoundInode | undefined, jobs: Job[]): void {
    const type = "directory";
    if (this.#visited.has(job.id)) {
      const reason = "it is a second name of a directory";
      return this.#record(job, { status: "lost", path, type, reason });
    }
    if (job.place.depth >= MAX_DEPTH) {
      return void jobs.push(this.#orphanJob(job.id, type, `it lay deeper than ${MAX_DEPTH}`));
    }
    const listing = this.#remains.list(job.id, job.directory);
    if (listing.doubt && !this.#isScanned) return void this.#waiting.push(job);
    const row = this.#visited.add(job.id);
    const isTop = job.name === "";
    try {
      const isShared = isTop && !this.#top.names.isEmpty;
      if (!isShared) this.#to.sink.accept(entryOf(path, type, inode));
    } catch (error) {
      return this.#record(job, refused(error, path, type));
    }
    const doubt = worse(listing.doubt, inode ? inode.doubt : NO_INODE);
    this.#visited.set(row, "isListed", doubt ? 0 : 1);
    if (doubt) this.#doubtful.set(job.id, { job, path, doubt });
    else this.#record(job, { status: "whole", path, type, reason: "" });
    const place = isTop
      ? this.#top
      : { path, names: job.place.names.below(), depth: job.place.depth + 1 };
    for (const child of childJobs(job.id, listing, place).reverse()) {
      (child.isOld ? this.#oldNames : jobs).push(child);
    }
  }

  /** The highest directory above an inode that has not been reached either. */
  #topmost(id: number): number {
    for (const seen = new Set([id]);;) {
      const parent = this.#remains.inode(id)?.parent;
      if (parent === undefined || seen.has(parent) || this.#visited.has(parent)) return id;
      const type = this.#remains.inode(parent)?.type;
      if (type ? type !== "directory" : this.#remains.list(parent).entries.length === 0) return id;
      seen.add(id = parent);
    }
  }

  *#adopt(id: number): Steps<void> {
    const remains = this.#remains;
    const inode = remains.inode(id);
    const parent = inode?.parent;
    if (this.#isDeleted(id, inode)) return void this.#visited.add(id, { isListed: 1 });
    const type = inode?.type ?? (remains.list(id).entries.length > 0 ? "directory" : undefined);
    if (!type && !remains.exists(id)) return void this.#visited.add(id);
    const home = parent === undefined ? undefined : this.#doubtful.get(parent);
    if (home) home.doubt = worse(home.doubt, NAMELESS) ?? NAMELESS;
    const note = `its name is lost${home ? `; it was in ${home.path || "."}` : ""}`;
    yield* this.#run([this.#orphanJob(id, type, note)]);
    this.#visited.addOnce(id);
  }

  /** A scan finds deleted inodes too. One is known by a whole parent that does not list it. */
  #isDeleted(id: number, inode: FoundInode | undefined): boolean {
    if (inode?.nlink === 0) return true;
    const exists = this.#remains.exists(id);
    if (exists !== undefined || inode?.parent === undefined) return exists === false;
    if ((inode.nlink > 1 || inode.wasLinked) && this.#doubtful.size > 0) return false;
    const row = this.#visited.find(inode.parent);
    if (row >= 0) return this.#visited.get(row, "isListed") === 1;
    return this.#remains.exists(inode.parent) === false;
  }

  #orphanJob(id: number, type: FileType | undefined, note: string): Job {
    const top = this.#top;
    const place = this.#lostAndFound ??= {
      path: joinPath(top.path, top.names.make("lost+found")),
      names: top.names.below(),
      depth: 1,
    };
    if (place.names.isEmpty) {
      // The directories that guarded these files are not above them any more.
      this.#to.sink.accept({ ...entryOf(place.path, "directory"), attributes: { mode: 0o700 } });
    }
    const { number, name } = this.#remains.label(id);
    return { id, type, place, name: place.names.make(`#${number}${name ? `-${name}` : ""}`), note };
  }

  #record(job: Job, file: RescuedFile): void {
    if (job.isOld && file.status === "whole") file = { ...file, status: "unverified" };
    const reason = job.note && file.reason ? `${file.reason}; ${job.note}` : job.note;
    const isOrphan = job.place === this.#lostAndFound && file.status !== "lost";
    this.#to.record(reason ? { ...file, reason } : file, isOrphan);
  }
}

function childJobs(directory: number, { entries }: Listing, place: TargetDirectory): Job[] {
  const jobs = entries.sort((a, b) => compareNames(a.name, b.name))
    .map((entry): Job => {
      const note = entry.isOld ? "its name may be a former one" : undefined;
      return { ...entry, directory, place, note };
    });
  // Sound names are reserved first, so that no substitute can take one.
  for (const job of jobs.filter(({ name }) => !place.names.reserve(name))) {
    job.note = `its name '${job.name}' is taken or not allowed`;
    job.name = place.names.make(job.name);
  }
  return jobs;
}
