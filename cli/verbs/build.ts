import { buildImage, type BuildImageOptions } from "../../backends/images/build_image.ts";
import type { BuildSource } from "../../backends/images/build_sources.ts";
import { isRemoteDisk, leadingRemoteDisk } from "../../backends/cluster/address.ts";
import { host } from "../../backends/host/host.ts";
import { FsError, hasCode, InputError } from "../../core/fs/errors.ts";
import { escapeName } from "../../core/fs/names.ts";
import { formatSize } from "../../core/base/size.ts";
import { parseOwner } from "../../core/tree/build.ts";
import { parseManifest } from "../../core/tree/mtree/parse.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import type { Call } from "../framework/command.ts";
import { partitionOf } from "../devices.ts";
import { type Images, volumeOptions, withImages } from "../images.ts";
import { asLocation } from "../location.ts";
import { print, printJson, progress, warn } from "../framework/output.ts";
import { confirmOverwrite } from "../overwrite.ts";
import { allowedWorkers } from "../workers.ts";
import { damageReporter, warnOfLosses } from "./losses.ts";

export function run(call: Call): Promise<void> {
  const [image] = call.operands;
  return withImages(call, [], async (images) => {
    const paths = volumesOf(image);
    const options = optionsOf(call);
    const from = call.values("from").map((text) => sourceOf(text, images));
    const readsImage = from.some((source) => typeof source === "object");
    // A new image has no partitions, so then the choice is meant for the source.
    const partition = paths.map((path) =>
      readsImage && !exists(path) ? undefined : partitionOf(path)
    );
    const report = await buildImage(paths, { ...options, from, partition });
    warnOfLosses(report.losses);
    for (const warning of report.warnings) warn(`warning: ${warning}`);
    if (call.has("json")) return printJson(report);
    const { size, capacity, free } = report.info;
    print(
      `${escapeName(image)}: ${formatSize(size)}, ${formatSize(capacity - free)} used, ` +
        `${formatSize(free)} free`,
    );
  });
}

function optionsOf(call: Call): BuildImageOptions {
  const [owner, manifest, version] = ["owner", "manifest", "format-version"].map((name) =>
    call.value(name)
  );
  if (manifest === "-" && call.values("from").includes("-")) {
    throw new InputError("--from and --manifest cannot both be standard input");
  }
  if (version !== undefined && !/^\d+$/.test(version)) {
    throw new InputError(`'${version}' is not a version number`);
  }
  if (call.has("undo-size") && call.value("type")?.toLowerCase() !== "hammer") {
    throw new InputError("--undo-size is only for --type hammer");
  }
  const show = progress("Building");
  return {
    ...volumeOptions(call),
    type: call.value("type")?.toLowerCase() as FormatName | undefined,
    version: version === undefined ? undefined : Number(version),
    size: call.value("size")?.split(","),
    label: call.value("label"),
    compress: call.value("compress"),
    check: call.value("check"),
    uuid: call.value("uuid"),
    owner: owner === undefined ? undefined : parseOwner(owner),
    manifest: manifest === undefined
      ? undefined
      : parseManifest(host.readFile(manifest), manifest === "-" ? "standard input" : manifest),
    sourceDateEpoch: host.env("SOURCE_DATE_EPOCH") || undefined,
    undoSize: call.value("undo-size"),
    partitionTable: call.value("partition-table") as "gpt" | undefined,
    sectorSize: Number(call.value("sector-size")) || undefined,
    force: call.has("force"),
    confirm: confirmOverwrite,
    onNotice: warn,
    sync: !call.has("no-sync"),
    sparseDirectory: call.has("sparse-directory"),
    workers: allowedWorkers(),
    onProgress: ({ bytes }) => show(bytes),
  };
}

function sourceOf(from: string, images: Images): BuildSource {
  if (from === "-" && host.isTerminal(0)) {
    throw new InputError("--from - reads a tar from standard input, which is a terminal");
  }
  const location = from === "-" ? undefined : asLocation(from);
  if (!location) return from;
  const { fs, ino, type } = images.resolve(location);
  if (type !== "directory") throw new FsError("ENOTDIR").during("open", from);
  return { fs, ino, onDamage: damageReporter(from) };
}

/** Colons separate volumes, except within the name of a file or a directory that exists. */
function volumesOf(text: string): string[] {
  const parts = text.split(":");
  const volumes: string[] = [];
  while (parts.length > 0) {
    const remote = leadingRemoteDisk(parts.join(":"));
    if (!remote && parts[1]?.startsWith("//") && !exists(parts[0])) {
      throw new InputError(`${text}: an image cannot be built at a ${parts[0]}:// address`);
    }
    let count = remote?.split(":").length ?? parts.length;
    for (; !remote && count > 1; count--) {
      const name = parts.slice(0, count).join(":");
      if (exists(name.replace(/(:[^:/\\]*[/\\])[^:]*$/, "$1"))) break;
    }
    volumes.push(parts.splice(0, count).join(":"));
  }
  return volumes;
}

function exists(path: string): boolean {
  try {
    return isRemoteDisk(path) || host.lstat(path) !== undefined;
  } catch (error) {
    if (hasCode(error, "ENOTDIR", "ENAMETOOLONG")) return false;
    throw error;
  }
}
