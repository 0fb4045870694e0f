/** The directives that take, list and remove snapshots. */
import { host } from "../../backends/host/host.ts";
import { splitHostPath } from "../../backends/host/staging.ts";
import { CleanupStore } from "../../core/hammer/admin/cleanup_store.ts";
import * as links from "../../core/hammer/admin/links.ts";
import { strftime } from "../../core/hammer/admin/strftime.ts";
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import * as snapshots from "../../core/hammer/admin/snapshots.ts";
import type { KeptMoment, SnapshotInfo, SnapshotSpace } from "../../core/hammer/api.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import { checkSnapshotsExist, hasSnapshot } from "../../core/hammer/engine/pfs.ts";
import { joinPath } from "../../core/fs/names.ts";
import { formatSize } from "../../core/base/size.ts";
import { lookupName } from "../../core/fs/paths.ts";
import type { Call } from "../framework/command.ts";
import { type Images, withImages } from "../images.ts";
import { runSteps } from "../invocation.ts";
import { type Location, parseLocation } from "../location.ts";
import { about, print, printJson, reportError, shown } from "../framework/output.ts";
import { absolute, inParent, readHostLink, writeHostLink } from "./host_links.ts";
import { hammerAt } from "./past.ts";
import { isTid, parseTid, withHexTids } from "./pfs_text.ts";
import * as targets from "./targets.ts";

/** `snap` links to the root of the PFS, and `snaplo` to the directory that the link is in. */
export function snap(isLocal: boolean): (call: Call) => Promise<void> {
  return (call) => {
    const [text, note] = call.operands;
    const location = parseLocation(text);
    return withImages(call, [location], (images) =>
      about(text, () => {
        const { inodes, version } = hammerAt(images, location);
        checkSnapshotsExist(version);
        const { place, path } = linkPlace(images, location, inodes.txn.now(), false);
        const { pfs } = place.fs.identify(place.directory);
        const made = snapshots.takeSnapshot(inodes, pfs, note, (tid) => {
          links.writeLink(place, isLocal ? `@@${hex64(tid)}` : links.targetFor(place, pfs, tid));
        });
        if (call.has("json")) printMade(made, pfs, path);
      }));
  };
}

export function snapq(call: Call): Promise<void> {
  const [text, note] = call.operands;
  return targets.withPfs(call, text, true, ({ volume, pfs }, images, location) => {
    snapshots.checkSynced(volume.inodes, pfs);
    targets.directoryAt(images, location);
    const made = snapshots.takeSnapshot(volume.inodes, pfs, note);
    // Put straight after a link, a TID would name the link as it was, which leads to the present.
    const { directory, name, fs } = targets.placeAt(images, location);
    const isPlain = /^[^.@]/.test(name) && lookupName(fs, directory, name)?.type === "directory";
    const path = `${text}${isPlain || text.endsWith("/") ? "" : "/"}@@${hex64(made.tid)}`;
    if (call.has("json")) printMade(made, pfs, path);
    else print(shown(path));
  });
}

export function snapshot(call: Call): Promise<void> {
  const { operands } = call;
  const [text, note] = [operands[1] ?? operands[0], operands[2]];
  const subject = parseLocation(operands[0]);
  const location = operands.length === 1 ? subject : targets.locationIfAny(text);
  return withImages(call, [subject], (images) =>
    about(text, () => {
      const volume = hammerAt(images, subject);
      const now = volume.inodes.txn.now();
      if (location && images.volume(location) !== volume) {
        throw new FsError("EXDEV", `is in another file system than ${subject.text}`);
      }
      const spot = location && linkPlace(images, location, now, true);
      const top = operands.length === 1 ? undefined : targets.directoryAt(images, subject);
      const { pfs } = (top ?? spot!.place).fs.identify((top ?? spot!.place).directory);
      const below = top ? links.pathInPfs(top) : "";
      const path = spot?.path ?? (host.stat(text)?.type === "directory"
        ? joinPath(text, strftime(links.DEFAULT_LINK_NAME, now))
        : strftime(text, now));
      const made = snapshots.takeSnapshot(volume.inodes, pfs, note, (tid) => {
        if (spot) return links.writeLink(spot.place, links.targetFor(spot.place, pfs, tid, below));
        const base = subject.mountPoint === undefined
          ? [subject.volumes.map(absolute).join(":"), pfs ? links.pfsSuffix(pfs) : "", below]
          : [
            subject.mountPoint,
            top!.fs.identify(top!.fs.root).pfs === pfs ? "" : links.pfsSuffix(pfs),
            below,
          ];
        writeHostLink(path, [...base, `@@${hex64(tid)}`].reduce(joinPath));
      });
      if (call.has("json")) printMade(made, pfs, path);
      else print(shown(path));
    }));
}

/** Where the link goes: in the directory that a location names, or else at the location itself. */
function linkPlace(
  images: Images,
  location: Location,
  now: number,
  isFormat: boolean,
): { place: links.LinkPlace; path: string } {
  try {
    const directory = targets.directoryAt(images, location);
    const name = strftime(links.DEFAULT_LINK_NAME, now);
    // An earlier link of this name leads to a directory too, but one of the past.
    if (links.readLink(targets.placeAt(images, location))) throw new FsError("ENOTDIR");
    return { place: { ...directory, name }, path: joinPath(location.text, name) };
  } catch (error) {
    if (hasCode(error, "ENOTDIR")) throw new FsError("EEXIST").during("symlink", location.text);
    if (!hasCode(error, "ENOENT") || location.path.endsWith("/")) throw error;
  }
  const path = isFormat ? strftime(location.path, now) : location.path;
  const typed = location.text.endsWith(location.path)
    ? location.text.slice(0, -location.path.length) + path
    : isFormat
    ? strftime(location.text, now)
    : location.text;
  return { place: targets.placeAt(images, { ...location, path }), path: typed };
}

function printMade(made: SnapshotInfo, pfs: number, path: string): void {
  printJson(withHexTids({ pfs, ...made, path }));
}

export async function snapls(call: Call): Promise<void> {
  const all: object[] = [];
  for (const path of targets.operandsOrHere(call)) {
    await targets.withPfs(call, path, false, async (target) => {
      const { volume: { inodes }, pfs } = target;
      const { hasRecords } = storeOf(target);
      const rows: (SnapshotInfo & Partial<SnapshotSpace>)[] = hasRecords
        ? snapshots.listSnapshots(inodes, pfs)
        : storeOf(target).links().map(({ tid, timeUs, name }) => ({ tid, timeUs, note: name }))
          .sort((a, b) => Number(a.tid - b.tid));
      const hasSizes = call.has("sizes");
      const space = hasSizes ? await spaceOf(target) : [];
      for (const row of rows) Object.assign(row, space.find(({ tid }) => tid === row.tid));
      if (call.has("json")) return void all.push({ path, pfs, snapshots: rows });
      print(`Snapshots on ${shown(path)}\tPFS#${pfs}`);
      print(`Transaction ID\t\tTimestamp\t\t${hasSizes ? "Holds\t\tFrees\t\t" : ""}Note`);
      for (const { tid, timeUs, note, heldBytes, freedBytes } of rows) {
        const sizes = hasSizes ? [heldBytes!, freedBytes!].map((n) => formatSize(n).padEnd(8)) : [];
        print([hex64(tid), strftime("%F %T %Z", timeUs), ...sizes, shown(note) || "-"].join("\t"));
      }
    }).catch((error) => reportError(error, path));
  }
  if (call.has("json")) printJson(withHexTids(all));
}

function storeOf({ volume, pfs }: Pick<targets.Target, "volume" | "pfs">): CleanupStore {
  return new CleanupStore(volume.inodes, volume.mount(), pfs);
}

function spaceOf(
  target: Pick<targets.Target, "volume" | "pfs">,
  more: KeptMoment[] = [],
): Promise<SnapshotSpace[]> {
  const keep = [...storeOf(target).links(), ...more];
  return runSteps(snapshots.snapshotSpace(target.volume.inodes, target.pfs, keep));
}

export async function snaprm(call: Call): Promise<void> {
  const isId = (text: string): boolean => isTid(text) && (/^0x/i.test(text) || !host.lstat(text));
  const { operands } = call;
  const ids = operands.filter(isId);
  if (ids.length === 0) {
    for (const text of operands) {
      await removeLink(call, text).catch((error) => reportError(error, text));
    }
    return;
  }
  if (!operands.slice(1).every(isId)) {
    throw new InputError("snaprm takes links, or transaction ids after at most one file system");
  }
  const text = isId(operands[0]) ? targets.here() : operands[0];
  await targets.withPfs(call, text, !call.has("dry-run"), async ({ volume, pfs }) => {
    checkSnapshotsExist(volume.version);
    const tids = ids.map(parseTid);
    const unknown = tids.find((tid) => !hasSnapshot(volume.inodes, pfs, tid));
    if (unknown !== undefined) {
      throw new FsError("ENOENT", `PFS#${pfs} has no snapshot ${hex64(unknown)}; none was removed`);
    }
    for (const tid of tids) await remove(call, { volume, pfs }, { tid, timeUs: 0 });
  });
}

async function removeLink(call: Call, text: string): Promise<void> {
  const writes = !call.has("dry-run");
  // A link on the host that leads into a mount is not itself in the mount.
  const location = targets.locationIfAny(splitHostPath(text)[0]) && parseLocation(text);
  const refusal = (exists: unknown): FsError =>
    exists ? new FsError("EINVAL", "not a link to a snapshot") : new FsError("ENOENT");
  if (!location) {
    const link = readHostLink(text);
    if (!link) throw refusal(inParent(text, (parent, name) => parent.stat(name)));
    return await targets.withPfs(call, link.subject, writes, async (target) => {
      await remove(call, target, link);
      if (writes) inParent(text, (parent, name) => parent.unlink(name));
    });
  }
  await withImages(call, writes ? [location] : [], async (images) => {
    const [volume, place] = [hammerAt(images, location), targets.placeAt(images, location)];
    const { fs, directory, name } = place;
    const link = links.readLink(place);
    if (!link) throw refusal(lookupName(fs, directory, name));
    const pfs = links.ownerOf(volume.inodes, link) ?? fs.identify(directory).pfs;
    if (writes) fs.unlink(directory, name);
    if (volume.listPfs().some(({ id }) => id === pfs)) await remove(call, { volume, pfs }, link);
  });
}

async function remove(
  call: Call,
  target: Pick<targets.Target, "volume" | "pfs">,
  moment: KeptMoment,
): Promise<void> {
  const { volume, pfs } = target;
  const { tid } = moment;
  if (!call.has("dry-run")) return void snapshots.removeSnapshot(volume.inodes, pfs, tid);
  const more = hasSnapshot(volume.inodes, pfs, tid) ? [] : [moment];
  const { heldBytes, freedBytes } = (await spaceOf(target, more)).find((one) => one.tid === tid)!;
  const [holds, frees] = [heldBytes, freedBytes].map(formatSize);
  print(`Would remove ${hex64(tid)} of PFS#${pfs}: it alone holds ${holds}, and frees ${frees}`);
}
