/** Prints a rescue's report: each file as it is done, so that none is left out, and then totals. */
import type { Extent } from "../../core/device/device.ts";
import { escapeName } from "../../core/fs/names.ts";
import type { RescuedFile, RescueReport } from "../../core/rescue/report.ts";
import { formatSize } from "../../core/base/size.ts";
import { json, print, write } from "../framework/output.ts";

export class ReportPrinter {
  readonly #isJson: boolean;
  readonly #quiet: number;
  #listed = 0;

  constructor(isJson: boolean, quiet: number) {
    this.#isJson = isJson;
    this.#quiet = quiet;
  }

  file(file: RescuedFile): void {
    if (this.#isJson) return write(`${this.#listed++ ? "," : '{"files":['}\n${json(file)}`);
    const { status, path, type, reason, missing } = file;
    const name = type === "directory" ? `${path}/` : path;
    const ranges = missing ? `; not to be trusted: bytes ${rangesText(missing)}` : "";
    if (this.#quiet === 0) print(escapeName(`${status.padEnd(10)} ${name}: ${reason}${ranges}`));
  }

  end(report: RescueReport): void {
    if (this.#isJson) {
      const totals = json({ ...report, files: undefined }).slice(1);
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

function rangesText(extents: readonly Extent[]): string {
  return extents.map(({ offset, length }) => `${offset}-${offset + length - 1}`).join(", ");
}
