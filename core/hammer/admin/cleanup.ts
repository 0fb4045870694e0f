/**
 * `hammer cleanup`: runs each task in the configuration of a pseudo file system (PFS) that is due.
 */
import { CorruptionError, FsError, HammerfsError, hasCode, InputError } from "../../fs/errors.ts";
import { decodeName, encodeName, joinPath } from "../../fs/names.ts";
import type { Steps } from "../../base/steps.ts";
import { resolveParent } from "../../fs/paths.ts";
import type * as api from "../api.ts";
import type { Inodes } from "../engine/inodes.ts";
import { getPfs } from "../engine/pfs.ts";
import { CleanupStore, type Folder } from "./cleanup_store.ts";
import { type Config, type Directive, parseConfig } from "./config_text.ts";
import { dedup } from "./dedup.ts";
import { DEFAULT_LINK_NAME, targetFor, writeLink } from "./links.ts";
import { prune, pruneBy } from "./prune.ts";
import { rebalance } from "./rebalance.ts";
import { reblock } from "./reblock.ts";
import { betweenSnapshots, lastWhole } from "./retention.ts";
import * as snapshots from "./snapshots.ts";
import { strftime, wallClockMs } from "./strftime.ts";
import { isCycle } from "./sweep.ts";

const MINUTE_US = 60e6;
/** The parts of a reblock, with the numbers that DragonFly gives their cycle files. */
const REBLOCK_PARTS = [["btree", 1], ["inodes", 2], ["dirs", 4], ["data", 3]] as const;
const DAILY_DATA_FILL = 95;

/** The PFSs that are being cleaned up, for each volume. */
const running = new WeakMap<Inodes, Set<number>>();

/** `fs` is PFS 0. Nothing is changed unless the whole configuration is valid. */
export function* cleanup(
  inodes: Inodes,
  fs: api.HammerFileSystem,
  id: number,
  options: api.RoutineOptions = {},
): Steps<api.RoutineReport> {
  const store = new CleanupStore(inodes, fs, id);
  const config = readConfig(store);
  const busy = running.get(inodes) ?? new Set();
  if (busy.has(id)) throw new FsError("EBUSY", `PFS#${id} is being cleaned up already`);
  if (!options.dryRun) inodes.txn.checkWritable();
  running.set(inodes, busy.add(id));
  try {
    const routine = new Routine(inodes, store, config, options);
    const start = { pfs: id, directory: store.folder.path, migrated: routine.prepare() };
    options.onStart?.(start);
    const tasks: api.TaskReport[] = [];
    for (const directive of config.directives) {
      if (options.stop?.()) break;
      tasks.push(yield* routine.run(directive));
      options.onTask?.(tasks.at(-1)!);
    }
    return { ...start, tasks, ...store.damage() };
  } finally {
    busy.delete(id);
  }
}

function readConfig(store: CleanupStore): Config {
  const source = store.config();
  try {
    return source ? parseConfig(source) : store.defaults();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const where = store.recordedConfig() ? "" : ` in ${store.old!.path}/config`;
    throw new InputError(`the configuration of PFS#${store.pfs.id}${where}, ${error.message}`);
  }
}

class Routine {
  readonly #inodes: Inodes;
  readonly #store: CleanupStore;
  readonly #folder: Folder;
  readonly #id: number;
  readonly #config: Config;
  readonly #options: api.RoutineOptions;
  /** In a dry run, the snapshots that there would be by now. */
  #imagined: api.KeptMoment[] | undefined;

  constructor(inodes: Inodes, store: CleanupStore, config: Config, options: api.RoutineOptions) {
    this.#inodes = inodes;
    this.#store = store;
    this.#folder = store.folder;
    this.#id = store.pfs.id;
    this.#config = config;
    this.#options = options;
  }

  /** Stores the configuration, and takes over from version 2. Returns whether it did the latter. */
  prepare(): boolean {
    const [store, folder, { old }] = [this.#store, this.#folder, this.#store];
    const hasOldConfig = store.hasRecords && !store.recordedConfig() && !!old?.read("config");
    const recorded = new Set(snapshots.listSnapshots(this.#inodes, this.#id).map(({ tid }) => tid));
    const migrates = hasOldConfig || (store.hasRecords && !folder.find() &&
      this.#store.linksIn(old).some(({ tid }) => !recorded.has(tid)));
    if (this.#options.dryRun) return migrates;
    const isMigrated = migrates && unlessFull(() => this.#migrate(old!, hasOldConfig));
    if (!store.config()) unlessFull(() => store.saveConfig(this.#config));
    unlessFull(() => folder.make());
    this.#inodes.txn.commit();
    return isMigrated;
  }

  *run(directive: Directive): Steps<api.TaskReport> {
    const { task, period, limit } = directive;
    const { txn } = this.#inodes;
    const started = txn.now();
    if (period === 0 && (task !== "snapshots" || limit === 0)) return { task, outcome: "disabled" };
    if (period > 0 && !this.#isDue(directive)) return { task, outcome: "not due" };
    const report: api.TaskReport = { task, outcome: "done" };
    try {
      if (task === "snapshots") this.#rotate(directive, report);
      else if (!(yield* this.#maintain(directive, report))) report.outcome = "stopped";
    } catch (error) {
      if (!(error instanceof HammerfsError) || txn.media.failure) throw error;
      report.outcome = "failed";
      report.error = error instanceof FsError ? error.reason : error.message;
    }
    if (this.#options.dryRun) return report;
    if (report.outcome !== "failed" && !this.#options.stop?.()) {
      const seconds = Math.floor(started / 1e6).toString(16).padStart(8, "0");
      unlessFull(() => this.#folder.write(`.${task}.period`, encodeName(`0x${seconds}\n`)));
    }
    txn.commit();
    return report;
  }

  /** Each link exists anew before the old one goes, and the old configuration goes last. */
  #migrate(old: Folder, hasConfig: boolean): void {
    const folder = this.#folder;
    for (const link of this.#store.linksIn(old)) {
      const { name, tid } = link;
      const timeUs = timeInName(name, true);
      // A link with another kind of name never expired, and a record of it would.
      if (timeUs !== undefined) {
        snapshots.recordSnapshot(this.#inodes, this.#id, { tid, timeUs, note: "migrated" });
      }
      if (old === folder) continue;
      const place = folder.make();
      writeLink({ ...place, name }, targetFor(place, this.#id, tid));
      const made = place.fs.lookup(place.directory, name);
      if (!made) throw new CorruptionError(`the new link ${name} cannot be found`);
      place.fs.setAttributes(made.ino, { mtimeUs: link.timeUs });
      old.remove(name);
    }
    const { fs, directory } = old.get();
    for (const { name } of old === folder ? [] : [...fs.readdir(directory)]) {
      const note = /^\..*\.(period|cycle)$/.test(name) && old.read(name);
      if (!note) continue;
      folder.write(name, note);
      old.remove(name);
    }
    if (hasConfig) {
      this.#store.saveConfig(this.#config);
      old.remove("config");
    }
    if (old === folder || [...fs.readdir(directory)].length > 0) return;
    const place = resolveParent(fs, old.path);
    if (fs.lookup(place.directory, place.name)?.ino === directory) {
      fs.rmdir(place.directory, place.name);
    }
  }

  /** A period of whole days, hours or minutes has passed once the local clock has crossed as many. */
  #isDue({ task, period }: Directive): boolean {
    const note = this.#folder.read(`.${task}.period`);
    const [last, now] = [
      Number(note ? decodeName(note) : NaN) * 1000,
      this.#inodes.txn.now() / 1000,
    ];
    if (this.#options.force || !(last <= now)) return true;
    const unit = [86_400, 3600, 60, 1].find((seconds) => period % seconds === 0)! * 1000;
    const crossed = (ms: number): number =>
      Math.floor((unit > 3600_000 ? wallClockMs(new Date(ms)) : ms) / unit);
    return (crossed(now) - crossed(last)) * unit >= period * 1000;
  }

  #rotate({ period, limit, any }: Directive, report: api.TaskReport): void {
    const [inodes, id, now] = [this.#inodes, this.#id, this.#inodes.txn.now()];
    const isExpired = (timeUs = now): boolean => Math.floor((now - timeUs) / 1e6) > limit;
    const recorded = snapshots.listSnapshots(inodes, id);
    const times = new Map(recorded.map(({ tid, timeUs }) => [tid, timeUs]));
    const links = this.#store.linksIn(this.#folder).filter(({ name, tid }) => {
      const [named, exact] = [timeInName(name, any), times.get(tid)];
      const isSame = named !== undefined && exact !== undefined &&
        Math.abs(exact - named) < MINUTE_US;
      return isExpired(isSame ? exact : named);
    });
    report.expired = recorded.filter(({ timeUs }) => isExpired(timeUs)).map(({ tid }) => tid);
    report.expiredLinks = links.map(({ name }) => joinPath(this.#folder.path, name)).sort();
    const pfs = getPfs(inodes, id);
    const name = period > 0 && snapshots.isSynced(inodes, pfs) && strftime(DEFAULT_LINK_NAME, now);
    if (this.#options.dryRun) {
      this.#imagined = [
        ...recorded.filter(({ timeUs }) => !isExpired(timeUs)),
        ...this.#store.links().filter((one) => !links.some(({ name }) => name === one.name)),
        ...name ? [{ tid: lastWhole(inodes, pfs), timeUs: now }] : [],
      ];
    } else {
      for (const link of links) this.#folder.remove(link.name);
      for (const tid of report.expired) snapshots.removeSnapshot(inodes, id, tid);
      const link = (tid: bigint): void => {
        const place = this.#folder.make();
        writeLink({ ...place, name: name as string }, targetFor(place, id, tid));
      };
      // On a full file system the record alone will do, and lets the prune reach the present.
      if (name && !unlessFull(() => snapshots.takeSnapshot(inodes, id, "", link))) {
        if (!this.#store.hasRecords) throw new FsError("ENOSPC");
        return void snapshots.takeSnapshot(inodes, id);
      }
    }
    if (name) report.link = joinPath(this.#folder.path, name);
  }

  /** Returns whether it came to its end. */
  *#maintain({ task, limit }: Directive, report: api.TaskReport): Steps<boolean> {
    const [inodes, id, { dryRun }] = [this.#inodes, this.#id, this.#options];
    if (task === "prune") {
      const everything = this.#config.directives
        .some(({ task, period, limit }) => task === "snapshots" && period === 0 && limit === 0);
      const imagined = this.#imagined &&
        betweenSnapshots(inodes, getPfs(inodes, id), this.#imagined);
      const options = { everything, dryRun, keep: this.#store.links() };
      const run = (pace: api.Pace): Steps<api.PruneReport> =>
        imagined
          ? pruneBy(inodes, id, imagined, options)
          : prune(inodes, id, { ...options, ...pace });
      const { resume, ...pruned } = yield* dryRun ? run({}) : this.#paced(task, limit, run);
      report.pruned = pruned;
      return !resume;
    }
    if (dryRun) return true;
    if (task === "rebalance" || task === "dedup") {
      const run = task === "dedup" ? dedup : rebalance;
      const { scratch } = this.#options;
      const start = (pace: api.Pace): Steps<api.Paced> => run(inodes, id, { ...pace, scratch });
      return !(yield* this.#paced(task, limit, start)).resume;
    }
    let isDone = true;
    for (const [kind, number] of REBLOCK_PARTS) {
      if (this.#options.stop?.()) return false;
      const fill = task === "reblock" && kind === "data" ? DAILY_DATA_FILL : 100;
      const run = (pace: api.Pace): Steps<api.Paced> =>
        reblock(inodes, id, { ...pace, kinds: [kind], fill });
      if ((yield* this.#paced(`${task}-${number}`, limit, run)).resume) isDone = false;
    }
    return isDone;
  }

  *#paced<Report extends api.Paced>(
    name: string,
    seconds: number,
    run: (pace: api.Pace) => Steps<Report>,
  ): Steps<Report> {
    const { txn } = this.#inodes;
    const [file, deadline] = [`.${name}.cycle`, seconds > 0 ? txn.now() + seconds * 1e6 : Infinity];
    const saved = this.#folder.read(file);
    const report = yield* run({
      resume: saved && isCycle(saved) ? saved : undefined,
      stop: () => txn.now() >= deadline || !!this.#options.stop?.(),
    });
    const { resume } = report;
    unlessFull(() => resume ? this.#folder.write(file, resume) : this.#folder.remove(file));
    return report;
  }
}

/** The time in `snap-yyyymmdd[-HHMM]` or, with `any`, after anything that ends in `-` or `.`. */
function timeInName(name: string, any: boolean): number | undefined {
  const match = /^(.*[-.])(\d{4})(\d\d)(\d\d)(?:-(\d\d)(\d\d))?$/s.exec(name);
  if (!match || (!any && match[1] !== "snap-")) return undefined;
  const [year, month, day, hour, minute] = match.slice(2).map((digits = "0") => Number(digits));
  const time = new Date(year, month - 1, day, hour, minute);
  return year >= 1970 && time.getMonth() === month - 1 ? time.getTime() * 1000 : undefined;
}

/** Bookkeeping must not keep a full file system from being cleaned up. Returns whether it worked. */
function unlessFull(action: () => unknown): boolean {
  try {
    action();
    return true;
  } catch (error) {
    if (hasCode(error, "ENOSPC")) return false;
    throw error;
  }
}
