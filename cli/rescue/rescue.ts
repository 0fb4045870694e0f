/** `rescue`, `hammer recover` and `hammer2 recover`. */
import { host } from "../../backends/host/host.ts";
import { rescueToDirectory } from "../../backends/images/rescue_image.ts";
import { InputError } from "../../core/fs/errors.ts";
import type { VersionQuery } from "../../core/hammer2/rescue/versions.ts";
import type { RescueOptions } from "../../core/rescue/rescue.ts";
import { parseSize } from "../../core/base/size.ts";
import type { FormatName } from "../../core/fs/volume.ts";
import type { Call } from "../framework/command.ts";
import { openDevices } from "../devices.ts";
import { runSteps } from "../invocation.ts";
import { isInMount, type Location, parseImage, parseLocation } from "../location.ts";
import { progress, warn } from "../framework/output.ts";
import { warnOfLosses } from "../verbs/losses.ts";
import { ReportPrinter } from "../commands/rescue_report.ts";

export function runRescue(call: Call): Promise<number> {
  const [image, directory] = call.operands;
  const location = isInMount(image) ? wholeImage(image) : parseLocation(image);
  if (location.path !== "/") {
    throw new InputError(`${image}: rescue takes a whole image or one PFS, and no path in it`);
  }
  return run(call, location, directory, {
    pfs: location.pfs,
    type: call.value("type") as FormatName | undefined,
    snapshots: call.has("snapshots"),
    header: call.has("header") ? Number(call.value("header")) : undefined,
  });
}

export function runHammerRecover(call: Call): Promise<number> {
  const [directory, mode] = call.operands;
  const image = call.value("volumes");
  if (image === undefined) throw new InputError("this directive needs -f VOLUME[:VOLUME...]");
  if (mode !== undefined && mode !== "full" && mode !== "quick") {
    throw new InputError(`recover takes 'full' or 'quick' after the directory, not '${mode}'`);
  }
  const options = { type: "hammer", scan: mode ?? "used", pfsDirectories: true } as const;
  return run(call, wholeImage(image), directory, options);
}

export function recoverVersions(call: Call, flags: Omit<VersionQuery, "path">): Promise<number> {
  const [image, path, directory] = call.operands;
  return run(call, wholeImage(image), directory, { versions: { path, ...flags } });
}

/** A mount's server cannot help, since rescue reads the medium itself. */
function wholeImage(text: string): Location {
  if (!isInMount(text) || host.stat(text)?.type === "file") return parseImage(text);
  throw new InputError(`${text} is in a mount; name the image or device itself`);
}

async function run(
  call: Call,
  { volumes }: Location,
  directory: string,
  options: RescueOptions,
): Promise<number> {
  const memory = call.has("memory") ? parseSize(call.value("memory")!) : undefined;
  const printer = new ReportPrinter(call.has("json"), call.count("quiet"));
  const devices = openDevices(volumes, true, { damaged: true });
  const [copying, scanning] = [progress("Copied"), progress("Scanned")];
  let copied = 0;
  try {
    const report = await runSteps(rescueToDirectory(devices, directory, {
      ...options,
      memory,
      onFile: (file) => printer.file(file),
      onWarning: (message) => warn(`warning: ${message}`),
      onProgress({ bytes, scannedBytes }): void {
        if (bytes === copied) scanning(scannedBytes);
        else copying(copied = bytes);
      },
    }));
    warnOfLosses(report.losses);
    printer.end(report);
    return report.complete ? 0 : 1;
  } finally {
    for (const device of devices) device.close();
  }
}
