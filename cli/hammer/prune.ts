/** The `prune` and `prune-everything` directives. */
import { parseRule, parseRuleFile } from "../../core/hammer/admin/config_text.ts";
import { ownerOf, readLinks } from "../../core/hammer/admin/links.ts";
import { pruneKeepingLinks } from "../../core/hammer/admin/prune_with_links.ts";
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import type { DamagedLink, PruneOptions, PruneReport } from "../../core/hammer/api.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import { getPfs } from "../../core/hammer/engine/pfs.ts";
import { joinPath } from "../../core/fs/names.ts";
import { normalizePath } from "../../core/fs/paths.ts";
import type { Call } from "../framework/command.ts";
import { fileIdentity } from "../devices.ts";
import type { Images } from "../images.ts";
import { invocation } from "../invocation.ts";
import { asLocation, isInMount, type Location, parseLocation } from "../location.ts";
import { print, printJson, reportError, shown, warn } from "../framework/output.ts";
import { readHostLinks } from "./host_links.ts";
import { forJson, outcomeText, planOf, positionText, runPaced } from "./pace.ts";
import { ageText, withHexTids } from "./pfs_text.ts";
import { directoryAt, locationIfAny, pfsAt, type Target, withPfs } from "./targets.ts";

const DEFAULT_RULES = "/etc/hammer.conf";

export function pruneEverything(call: Call): Promise<void> {
  return pruneAt(call, { everything: true });
}

export async function prune(call: Call): Promise<void> {
  const [text, ...words] = call.operands;
  if (words.length === 0) return await pruneByLinks(call, text);
  const location = parseLocation(text);
  if (words.join(" ") === "everything") return await pruneEverything(call);
  if (words[0] === "from") return await pruneAt(call, { rules: [parseRule(words)] });
  if (words[0] === "using" && words.length <= 2) {
    return await pruneAt(call, await readRules(words[1] ?? DEFAULT_RULES, location));
  }
  throw new InputError(`after ${text} comes 'from AGE to AGE every TIME', 'using' or 'everything'`);
}

function pruneAt(call: Call, options: PruneOptions): Promise<void> {
  const [text] = call.operands;
  return withPfs(call, text, !call.has("dry-run"), (target) => run(call, target, options));
}

async function readRules(file: string, location: Location): Promise<PruneOptions> {
  const source = await invocation().readFile(file);
  try {
    const lines = parseRuleFile(source).filter(({ subject }) => isSame(subject, location));
    if (lines.length === 0) throw new InputError(`no line is about ${location.text}`);
    if (lines.every(({ rule }) => rule)) return { rules: lines.map(({ rule }) => rule!) };
    if (lines.length === 1) return { everything: true };
    throw new InputError(`'everything' must be the only line about ${location.text}`);
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${file}: ${error.message}`) : error;
  }
}

function isSame(text: string, location: Location): boolean {
  const other = invocation().served?.locate(text) ??
    (isInMount(text) ? undefined : asLocation(text));
  const [a, b] = [location, other].map((one) =>
    one && [...one.volumes.map(fileIdentity).sort(), one.pfs, normalizePath(one.path)].join("\n")
  );
  return a === b;
}

/** The links say which PFS is meant. If none does, it is that of their directory. */
function pruneByLinks(call: Call, text: string): Promise<void> {
  const writes = !call.has("dry-run");
  const several = new InputError(`the links in ${text} lead into more than one PFS`);
  if (locationIfAny(text)) {
    return withPfs(call, text, writes, (target, images, location) => {
      const keep = readLinks(
        directoryAt(images, location),
        (error, name) => reportError(error, joinPath(text, name)),
      );
      const ids = new Set(keep.flatMap((link) => ownerOf(target.volume.inodes, link) ?? []));
      if (ids.size > 1) throw several;
      return run(call, { ...target, pfs: [...ids][0] ?? target.pfs }, { keep });
    });
  }
  const keep = readHostLinks(text);
  const subjects = [...new Set(keep.map(({ subject }) => subject))].filter(locationIfAny);
  if (subjects.length === 0) {
    throw new FsError("EINVAL", "not an image, and no link in it leads to a snapshot of one")
      .during("open", text);
  }
  return withPfs(call, subjects[0], writes, (target, images) => {
    if (subjects.some((subject) => isElsewhere(images, subject, target))) throw several;
    return run(call, target, { keep });
  });
}

function isElsewhere(images: Images, text: string, { volume, pfs }: Target): boolean {
  try {
    const other = pfsAt(images, parseLocation(text));
    return other.volume !== volume || other.pfs !== pfs;
  } catch (error) {
    if (hasCode(error, "ENOENT")) return false;
    throw error;
  }
}

async function run(call: Call, { volume, pfs }: Target, options: PruneOptions): Promise<void> {
  const { inodes } = volume;
  const [plan, dryRun] = [await planOf(call), call.has("dry-run")];
  const report = await runPaced(call, volume, plan, (pace) => {
    return pruneKeepingLinks(volume, pfs, "snapshots directory", { ...options, ...pace, dryRun });
  });
  reportDamage(call.operands[0], report.damaged);
  if (call.has("json")) return printJson(withHexTids({ pfs, dryRun, ...forJson(report) }));
  const { kept, horizon, removedSnapshots } = report;
  const name = `Prune ${shown(call.operands[0]).replace(/\/*$/, "/")}`;
  const teeth = options.rules ? [] : kept.filter((tid) => tid <= horizon);
  if (!options.rules && kept.length > teeth.length) {
    const spared = `the teeth of the first ${kept.length - teeth.length} snapshots`;
    print(`${name}: prune_min: Will not clean between ${spared}`);
  }
  for (let i = teeth.length - 1; i >= 0; i--) {
    print(`TID ${hex64(teeth[i - 1] ?? 1n).slice(2)} - ${hex64(teeth[i]).slice(2)}`);
  }
  const what = options.rules ? `${options.rules.length} rules` : `${teeth.length} snapshots`;
  print(`${name}: ${options.everything ? "EVERYTHING" : what}`);
  if (!options.everything && !options.rules && teeth.length === 0) {
    const cause = kept.length > 0 ? "no snapshot is older than prune-min" : "No snapshots found";
    return warn(`${cause}, so all history is kept`);
  }
  print(`${name}: objspace ${positionText(plan.resume)} 7fffffffffffffff:ffff pfs_id ${pfs}`);
  print(`${name}: prune_min is ${ageText(getPfs(inodes, pfs).data.prune_min)}`);
  if (!dryRun || report.resume) print(`${name} ${outcomeText(report, " ")}`);
  if (dryRun && removedSnapshots > 0) print(`Would remove ${removedSnapshots} snapshots`);
  print(prunedText(report, dryRun));
}

export function reportDamage(subject: string, damaged: readonly DamagedLink[] = []): void {
  for (const { path, problem } of damaged) {
    reportError(new InputError(`${subject}: passed over ${path}: ${problem}`));
  }
}

export function prunedText(
  { records, scanned, entries, bytes }: PruneReport,
  dryRun: boolean,
): string {
  const counts = `${records - entries}/${scanned} records (${entries} directory entries)`;
  return `${dryRun ? "Would prune" : "Pruned"} ${counts} and ${bytes} bytes`;
}
