/** Copies what can be saved of a damaged file system of either format. It never writes to it. */
import type { BlockDevice } from "../device/device.ts";
import { FsError, InputError } from "../fs/errors.ts";
import { hammerRescuer } from "../hammer/rescue/salvage.ts";
import { hammer2Rescuer } from "../hammer2/rescue/salvage.ts";
import { openVersions, type VersionQuery } from "../hammer2/rescue/versions.ts";
import { MiB } from "../base/size.ts";
import type { Steps } from "../base/steps.ts";
import type { FormatName } from "../fs/volume.ts";
import { FailingDevice } from "./failing_device.ts";
import { Names } from "./names.ts";
import { entryOf, type RescueSink } from "./output.ts";
import type { Remains, RescueContext, Rescuer, Salvage, ScanScope } from "./remains.ts";
import { emptyReport, type RescuedFile, type RescueReport, tally } from "./report.ts";
import { Scratch } from "./scratch.ts";
import { type Destination, Walk } from "./walk.ts";

const RESCUERS: Readonly<Record<FormatName, Rescuer>> = {
  hammer2: hammer2Rescuer,
  hammer: hammerRescuer,
};
const DEFAULT_MEMORY = 128 * MiB;
/** This many structures of one format settle which it is. */
const ENOUGH_TRACES = 64;

/** What a rescue copies, and how it searches. */
export interface RescueOptions {
  /** Default: what the headers say or, without any, what the medium is found to hold. */
  type?: FormatName;
  /** Only this PFS or snapshot. Default: every PFS that has files. */
  pfs?: string;
  /** Copy the snapshots too. */
  snapshots?: boolean;
  /** Give each PFS a directory, as several always get. HAMMER's are then named by number. */
  pfsDirectories?: boolean;
  /** HAMMER: how much of the medium to scan if the tree is damaged. Default: "full". */
  scan?: ScanScope;
  /** HAMMER2: start from this copy of the volume header instead of the newest. */
  header?: number;
  /** HAMMER2: copy every version of one path, deleted ones too, instead of the present state. */
  versions?: VersionQuery;
  /** Names at the top of the target that are not to be used. */
  taken?: Iterable<string>;
  /** Tells the names that the target would take for more than a name. They get a number. */
  isReserved?: (name: string) => boolean;
  /** The bytes of tables to keep in memory, given `scratch`. Default: 128 MiB. */
  memory?: number;
  /** Opens an empty, resizable device for the tables that pass `memory`. */
  scratch?: () => BlockDevice;
  /** Told of each file for the report as it is done, however many there are. */
  onFile?: (file: RescuedFile) => void;
  /** Told of each of the report's warnings as it arises. */
  onWarning?: (message: string) => void;
  /** Told of the bytes of file data written so far, and of the bytes of the medium scanned. */
  onProgress?: (totals: { bytes: number; scannedBytes: number }) => void;
}

/** Rescues into a sink, and finishes it. The devices, in any order if they have headers, stay open. */
export function* rescue(
  sources: readonly BlockDevice[],
  sink: RescueSink,
  options: RescueOptions = {},
): Steps<RescueReport> {
  if (sources.length === 0) throw new InputError("a file system needs at least one device");
  const devices = sources.map((device) => new FailingDevice(device));
  const report = emptyReport(yield* chooseFormat(devices, options));
  const scratch = new Scratch(options.memory ?? DEFAULT_MEMORY, options.scratch);
  const count = (field: "bytes" | "scannedBytes") => (bytes: number): void => {
    report[field] += bytes;
    options.onProgress?.(report);
  };
  const context: RescueContext = {
    devices,
    scratch,
    scope: options.scan ?? "full",
    header: options.header,
    warn(message): void {
      report.warnings.push(message);
      options.onWarning?.(message);
    },
    scanned: count("scannedBytes"),
  };
  const record = (file: RescuedFile, isOrphan: boolean): void => {
    file.path ||= ".";
    if (isOrphan) report.orphans++;
    if (tally(report, file)) options.onFile?.(file);
  };
  try {
    const { versions } = options;
    const salvage = yield* versions
      ? openVersions(context, versions)
      : RESCUERS[report.type].open(context);
    if (salvage.pfs.length === 0) throw nothingFound(devices, report.type);
    yield* copyOut(salvage, { sink, scratch, record, wrote: count("bytes") }, report, options);
    sink.finish();
  } finally {
    scratch.close();
  }
  report.unreadable = devices.flatMap(({ name, unreadable }) =>
    unreadable.ranges.map(([offset, end]) => ({ device: name, offset, length: end - offset }))
  );
  return report;
}

function* copyOut(
  salvage: Salvage,
  to: Destination,
  report: RescueReport,
  options: RescueOptions,
): Steps<void> {
  const chosen = choosePfs(salvage.pfs, options);
  const top = { path: "", names: new Names(options.taken, options.isReserved), depth: 0 };
  const isSpread = chosen.length > 1 || options.pfsDirectories;
  if (isSpread && top.names.isEmpty) to.sink.accept(entryOf("", "directory"));
  const walks: Walk[] = [];
  for (const remains of salvage.pfs) {
    const row = { name: remains.name ?? null, snapshot: remains.isSnapshot };
    if (!chosen.includes(remains)) {
      report.pfs.push(row);
      continue;
    }
    const name = (options.pfsDirectories && remains.numberedName) || (remains.name ?? "unnamed");
    const place = isSpread
      ? { path: top.names.make(name), names: top.names.below(), depth: 0 }
      : top;
    report.pfs.push({ ...row, path: place.path || "." });
    walks.push(new Walk(remains, place, to));
  }
  let needsScan = false;
  for (const walk of walks) needsScan = (yield* walk.reachable()) || needsScan;
  if (needsScan) yield* salvage.scan();
  for (const walk of walks) yield* walk.rest();
}

function choosePfs(all: readonly Remains[], { pfs, snapshots }: RescueOptions): Remains[] {
  if (pfs !== undefined) {
    const named = all.find(({ name }) => name === pfs) ??
      all.find(({ numberedName }) => numberedName === pfs);
    if (named) return [named];
    const names = all.map(({ name }) => name ?? "one without a name").join(", ");
    throw new FsError("ENOENT", `no PFS named '${pfs}' was found; there are ${names}`);
  }
  const filled = all.filter(({ isEmpty }) => !isEmpty);
  return filled.filter(({ isSnapshot }) => snapshots || !isSnapshot);
}

function* chooseFormat(
  devices: readonly FailingDevice[],
  options: RescueOptions,
): Steps<FormatName> {
  const names = Object.keys(RESCUERS) as FormatName[];
  const wanted = options.type ?? (options.versions && "hammer2");
  if (wanted !== undefined && !names.includes(wanted)) {
    throw new InputError(`unknown file system type '${wanted}'; use hammer2 or hammer`);
  }
  const type = wanted ?? names.find((name) => devices.some(RESCUERS[name].hasHeader)) ??
    (yield* findByTraces(devices));
  if (type === "hammer" && (options.header !== undefined || options.versions)) {
    throw new InputError("HAMMER has one volume header, and no other versions to choose from");
  }
  return type;
}

function* findByTraces(devices: readonly FailingDevice[]): Steps<FormatName> {
  let [hammer2, hammer] = [0, 0];
  for (const device of devices) {
    for (const { bytes } of device.windows()) {
      hammer2 += hammer2Rescuer.traces(bytes);
      hammer += hammerRescuer.traces(bytes);
      if (hammer2 + hammer >= ENOUGH_TRACES) break;
      yield;
    }
  }
  if (hammer2 + hammer === 0) throw nothingFound(devices);
  return hammer > hammer2 ? "hammer" : "hammer2";
}

function nothingFound(devices: readonly FailingDevice[], type?: FormatName): InputError {
  const names = devices.map(({ name }) => name).join(":");
  const failed = devices.some(({ unreadable }) => !unreadable.isEmpty);
  return new InputError(
    `${names} has no trace of a ${type?.toUpperCase() ?? "HAMMER or HAMMER2"} file system` +
      (failed ? " in the sectors that can be read" : ""),
  );
}
