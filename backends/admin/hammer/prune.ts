/** Removes the history of a PFS that no snapshot needs. */
import { FsError, hasCode, InputError } from "../../../core/fs/errors.ts";
import { joinPath } from "../../../core/fs/names.ts";
import { normalizePath } from "../../../core/fs/paths.ts";
import { parseRuleFile } from "../../../core/hammer/admin/config_text.ts";
import { ownerOf, readLinks } from "../../../core/hammer/admin/links.ts";
import { pruneKeepingLinks } from "../../../core/hammer/admin/prune_with_links.ts";
import type { KeptMoment, PruneOptions, PruneReport } from "../../../core/hammer/api.ts";
import { getPfs } from "../../../core/hammer/engine/pfs.ts";
import { host } from "../../host/host.ts";
import { type AccessOptions, type Location, serverOf } from "../../images/access.ts";
import type { Images } from "../../images/images.ts";
import { asLocation, mountOfLocation } from "../../images/location.ts";
import { operate } from "../../images/operate.ts";
import { fileIdentity } from "../../images/volumes.ts";
import { readHostLinks } from "./host_links.ts";
import { type RunOptions, runResumable, withCycleFile } from "./long_run.ts";
import {
  checkLocation,
  directoryAt,
  isLocation,
  operateOnPfs,
  pfsAt,
  type Target,
  withPfs,
} from "./targets.ts";

/** The options of `prune`. */
export interface PruneRunOptions extends RunOptions, Omit<PruneOptions, "stop"> {}

/** What `prune` did, and to which PFS. */
export interface PruneResult extends PruneReport {
  /** The id of the PFS. */
  pfs: number;
  /** The PFS's setting: all history that is younger was kept. */
  pruneMinSeconds: number;
}

/**
 * Removes the history between snapshots. With `rules` or `everything`, the location names the PFS.
 * Otherwise it is a directory, in the file system or on the host, whose symlinks count as snapshots
 * too and say which PFS is meant. If none does, that is the directory's own PFS.
 */
export function prune(location: string, given: PruneRunOptions = {}): Promise<PruneResult> {
  return withCycleFile(given, (options) => {
    const operation = { name: "hammer.prune", args: [location, options] } as const;
    const access = options.dryRun ? "read" : "write";
    if (options.rules || options.everything) {
      return operateOnPfs(operation, access, (target, images) => run(images, target, [], options));
    }
    if (isLocation(location, options)) {
      return operateOnPfs(operation, access, (target, images, directory) => {
        const links = readLinks(
          directoryAt(images, directory),
          (error, name) => images.report(error, joinPath(location, name)),
        );
        const [pfs = target.pfs, other] = new Set(
          links.flatMap((link) => ownerOf(target.volume.inodes, link) ?? []),
        );
        if (other !== undefined) throw severalPfs(location);
        return run(images, { ...target, pfs }, links, options);
      });
    }
    const links = readHostLinks(location, options);
    const subjects = [...new Set(links.map(({ subject }) => subject))].filter((one) =>
      isLocation(one, options)
    );
    if (subjects.length === 0) {
      throw new FsError("EINVAL", "not an image, and no link in it leads to a snapshot of one")
        .during("open", location);
    }
    return operate(
      { ...operation, locations: subjects },
      (images) =>
        withPfs(images, subjects[0], access, (target) => {
          if (subjects.some((one) => isElsewhere(images, one, target))) throw severalPfs(location);
          return run(images, target, links, options);
        }),
    );
  });
}

async function run(
  images: Images,
  { volume, pfs }: Target,
  links: readonly KeptMoment[],
  options: PruneRunOptions,
): Promise<PruneResult> {
  const { keep = [], rules, everything, dryRun } = options;
  const what = { keep: [...keep, ...links], rules, everything, dryRun };
  const report = await runResumable(
    images,
    volume,
    options,
    (pace) => pruneKeepingLinks(volume, pfs, "snapshots directory", { ...what, ...pace }),
  );
  return { pfs, pruneMinSeconds: getPfs(volume.inodes, pfs).data.prune_min, ...report };
}

function severalPfs(directory: string): InputError {
  return new InputError(`the links in ${directory} lead into more than one PFS`);
}

function isElsewhere(images: Images, text: string, { volume, pfs }: Target): boolean {
  try {
    const other = pfsAt(images, images.locate(text));
    return other.volume !== volume || other.pfs !== pfs;
  } catch (error) {
    if (hasCode(error, "ENOENT")) return false;
    throw error;
  }
}

/**
 * Reads the options of `prune` for one location from a host file such as /etc/hammer.conf, whose
 * lines are `prune LOCATION from AGE to AGE every TIME` or `prune LOCATION everything`.
 */
export async function readPruneRules(
  location: string,
  file: string,
  options: AccessOptions = {},
): Promise<Pick<PruneOptions, "rules" | "everything">> {
  checkLocation(location, options);
  const source = host.readFile(file);
  try {
    const all = parseRuleFile(source);
    const same = await sameLocations(location, all.map(({ subject }) => subject), options);
    const lines = all.filter(({ subject }) => same.includes(subject));
    const rules = lines.flatMap(({ rule }) => rule ?? []);
    if (lines.length === 0) throw new InputError(`no line is about ${location}`);
    if (rules.length === lines.length) return { rules };
    if (lines.length === 1) return { everything: true };
    throw new InputError(`'everything' must be the only line about ${location}`);
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${file}: ${error.message}`) : error;
  }
}

/** Those of `texts` that name the same place as `location`. */
export function sameLocations(
  location: string,
  texts: readonly string[],
  options: AccessOptions,
): Promise<string[]> {
  const keyOf = ({ volumes, pfs, path }: Location): string =>
    [...volumes.map(fileIdentity).sort(), pfs, normalizePath(path)].join("\n");
  return operate({ name: "hammer.sameLocations", args: [location, texts, options] }, (images) => {
    const key = keyOf(images.locate(location));
    return texts.filter((text) => {
      const other = serverOf(options)?.locate(text) ??
        (mountOfLocation(text, options) ? undefined : asLocation(text, options));
      return other !== undefined && keyOf(other) === key;
    });
  });
}
