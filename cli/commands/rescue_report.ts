/**
 * What `rescue` and both `recover` directives share: their options, and the report that they print.
 */
import { escapeName, formatSize, parseSize, toJson } from "../../api/base.ts";
import {
  describeLoss,
  type RescuedFile,
  rescueImage,
  type RescueImageOptions,
  type RescueReport,
} from "../../api/repair.ts";
import {
  type CallOf,
  JSON_OPTION,
  type Operand,
  type Option,
  type OptionValues,
} from "../framework/command.ts";
import { print, progress, write } from "../framework/output.ts";

export const DIRECTORY: Operand = {
  name: "DIR",
  complete: "directory",
  summary: "Where the files go. It is made if it is missing, and nothing in it is replaced",
};

export const REPORTING = [
  {
    name: "memory",
    short: "m",
    value: "SIZE",
    summary: "The memory for what a scan finds (default: 128m); the rest goes to disk, by DIR",
  },
  { name: "quiet", short: "q", repeats: true, summary: "Print only the totals; twice, nothing" },
  JSON_OPTION,
] as const satisfies Option[];

export const STATUS =
  `The exit status is 0 if nothing is known to be missing, 1 if something is older,
  partial or lost, and 2 after an error.`;

/** Returns the exit status. */
export async function rescueAndReport(
  { options, access }: CallOf<OptionValues<typeof REPORTING>>,
  image: string,
  directory: string,
  what: RescueImageOptions,
): Promise<number> {
  const printer = new ReportPrinter(options.json, options.quiet);
  const [copying, scanning] = [progress("Copied"), progress("Scanned")];
  let copied = 0;
  const report = await rescueImage(image, directory, {
    ...access,
    ...what,
    memory: options.memory === undefined ? undefined : parseSize(options.memory),
    onFile: (file) => printer.file(file),
    onProgress({ bytes, scannedBytes }): void {
      if (bytes === copied) scanning(scannedBytes);
      else copying(copied = bytes);
    },
  });
  for (const loss of report.losses) access.onWarning?.(describeLoss(loss));
  printer.end(report);
  return report.complete ? 0 : 1;
}

/** Prints each file as it is done, so that none is left out, and then the totals. */
class ReportPrinter {
  readonly #isJson: boolean;
  readonly #quiet: number;
  #listed = 0;

  constructor(isJson: boolean, quiet: number) {
    this.#isJson = isJson;
    this.#quiet = quiet;
  }

  file(file: RescuedFile): void {
    if (this.#isJson) return write(`${this.#listed++ ? "," : '{"files":['}\n${toJson(file)}`);
    const { status, path, type, reason, missing } = file;
    const name = type === "directory" ? `${path}/` : path;
    const ranges = missing ? `; not to be trusted: bytes ${rangesText(missing)}` : "";
    if (this.#quiet === 0) print(escapeName(`${status.padEnd(10)} ${name}: ${reason}${ranges}`));
  }

  end(report: RescueReport): void {
    if (this.#isJson) {
      const totals = toJson({ ...report, files: undefined }).slice(1);
      return print(`${this.#listed ? "" : '{"files":['}\n],${totals}`);
    }
    if (this.#quiet > 1) return;
    if (this.#quiet === 0) printMedium(report);
    const { whole, unverified, older, partial, lost, orphans, bytes } = report;
    const doubtful = [unverified && `${unverified} unverified`, older && `${older} older`];
    const counts = [`${whole} whole`, ...doubtful, `${partial} partial`, `${lost} lost`];
    const nameless = orphans > 0 ? `; ${orphans} in lost+found` : "";
    print(`${counts.filter(Boolean).join(", ")}${nameless}; ${formatSize(bytes)} written`);
  }
}

function printMedium({ unreadable, pfs }: RescueReport): void {
  for (const { device, ...extent } of unreadable) {
    print(escapeName(`unreadable ${device}: bytes ${rangesText([extent])}`));
  }
  for (const { name, snapshot, path } of pfs) {
    if (!snapshot || path !== undefined) continue;
    print(escapeName(`left out   snapshot ${name}`));
  }
}

function rangesText(extents: readonly { offset: number; length: number }[]): string {
  return extents.map(({ offset, length }) => `${offset}-${offset + length - 1}`).join(", ");
}
