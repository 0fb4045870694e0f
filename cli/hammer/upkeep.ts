/** The `rebalance`, `reblock` and `dedup` directives. */
import { scratchFile } from "../../backends/admin/hammer/administer.ts";
import type { BlockDevice } from "../../core/device/device.ts";
import { InputError } from "../../core/fs/errors.ts";
import { dedup as dedupSteps } from "../../core/hammer/admin/dedup.ts";
import { rebalance as rebalanceSteps } from "../../core/hammer/admin/rebalance.ts";
import { freeLevel, reblock as reblockSteps } from "../../core/hammer/admin/reblock.ts";
import type { ReblockKind } from "../../core/hammer/api.ts";
import { BIG_BLOCK_BYTES, NODE_BYTES } from "../../core/hammer/ondisk/layout.ts";
import { parseSize } from "../../core/base/size.ts";
import type { Call } from "../framework/command.ts";
import { print, printJson, shown } from "../framework/output.ts";
import { forJson, outcomeText, planOf, positionText, runPaced } from "./pace.ts";
import { temporaryDirectory } from "./running.ts";
import { withPfs } from "./targets.ts";

function percentage(text: string | undefined, standard: number, least: number): number {
  const value = text === undefined ? standard : Number(/^(\d+)%?$/.exec(text)?.[1]);
  if (value >= least && value <= 100) return value;
  throw new InputError(`'${text}' is not a percentage from ${least} to 100`);
}

function printFigures(title: string, lines: readonly string[]): void {
  print([title, ...lines].join("\n    "));
}

export function rebalance(call: Call): Promise<void> {
  const [text, percent] = call.operands;
  const saturation = percentage(percent, 85, 50);
  return withPfs(call, text, true, async ({ volume, pfs }) => {
    const plan = await planOf(call);
    if (!call.has("json")) print(`rebalance start ${positionText(plan.resume)}`);
    const report = await runPaced(call, volume, plan, (pace) => {
      const scope = call.has("all-pfs") ? "all" : pfs;
      return rebalanceSteps(volume.inodes, scope, { ...pace, saturation });
    });
    if (call.has("json")) return printJson(forJson(report));
    print(`Rebalance ${shown(text)} ${outcomeText(report)}`);
    printFigures("Rebalance:", [
      `${report.scannedNodes} B-Tree nodes scanned`,
      `${report.deletedNodes} B-Tree nodes deleted`,
      // Nothing else runs during a step, so nothing collides. Scripts look for the line.
      "0 collision retries",
      `${report.changedNodes} B-Tree nodes rebalanced`,
    ]);
  });
}

export function reblock(kinds?: readonly ReblockKind[]): (call: Call) => Promise<void> {
  return (call) => {
    const [text, percent] = call.operands;
    const fill = percentage(percent, 100, 0);
    return withPfs(call, text, true, async ({ volume, pfs }) => {
      const plan = await planOf(call);
      if (!call.has("json")) {
        print(`reblock start ${positionText(plan.resume)}`);
        print(`free level ${freeLevel(fill)}/${BIG_BLOCK_BYTES}`);
      }
      const report = await runPaced(call, volume, plan, (pace) => {
        const scope = call.has("all-pfs") ? "all" : pfs;
        return reblockSteps(volume.inodes, scope, { ...pace, kinds, fill });
      });
      if (call.has("json")) return printJson(forJson(report));
      print(`Reblock ${shown(text)} ${outcomeText(report)}`);
      printFigures("Reblocked:", [
        `${report.movedNodes}/${report.nodes} B-Tree nodes`,
        `${report.movedNodes * NODE_BYTES}/${report.nodes * NODE_BYTES} B-Tree bytes`,
        `${report.movedRecords}/${report.records} data elements`,
        `${report.movedBytes}/${report.bytes} data bytes`,
      ]);
    });
  };
}

/** A size as DragonFly's dedup prints it: at most four digits, rounded down. */
function sizeText(bytes: number): string {
  let power = 0;
  for (; bytes >= 10_000; power++) bytes = Math.floor(bytes / 1024);
  return `${bytes} ${["", ..."KMGTPE"][power]}B`;
}

export function dedup(simulate: boolean): (call: Call) => Promise<void> {
  return (call) => {
    const [text] = call.operands;
    const memory = call.has("memory") ? parseSize(call.value("memory")!) : undefined;
    const scratch = (): BlockDevice => scratchFile(temporaryDirectory());
    const name = simulate ? "Dedup-simulate" : "Dedup";
    return withPfs(call, text, !simulate, async ({ volume, pfs }) => {
      const report = await runPaced(call, volume, await planOf(call), (pace) => {
        return dedupSteps(volume.inodes, pfs, { ...pace, memory, simulate, scratch });
      });
      const { referencedBytes, allocatedBytes } = report;
      const ratio = allocatedBytes && referencedBytes / allocatedBytes;
      if (call.has("json")) return printJson({ ...forJson(report), ratio });
      print(`${name} running\n${name} ${shown(text)} ${outcomeText(report)}`);
      if (call.has("verbose")) print(`${report.passes} B-Tree passes`);
      if (simulate) return print(`Simulated dedup ratio = ${ratio.toFixed(2)}`);
      const figures = {
        "referenced": sizeText(referencedBytes),
        "allocated": sizeText(allocatedBytes),
        "skipped": sizeText(report.skippedBytes),
        "CRC collisions": report.crcCollisions,
        "SHA collisions": report.hashCollisions,
        "big-block underflows": report.underflows,
        "new dedup records": report.sharedRecords,
        "new dedup bytes": report.sharedBytes,
      };
      printFigures(
        `Dedup ratio = ${ratio.toFixed(2)} (in this run)`,
        Object.entries(figures).map(([what, figure]) => `${`${figure}`.padStart(8)} ${what}`),
      );
    });
  };
}
