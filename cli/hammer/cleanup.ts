/** The `cleanup` directive. */
import { scratchFile } from "../../backends/admin/hammer/administer.ts";
import { administer } from "../../core/hammer/admin/admin.ts";
import { InputError } from "../../core/fs/errors.ts";
import type { RoutineReport, RoutineStart, TaskReport } from "../../core/hammer/api.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import type { Call } from "../framework/command.ts";
import { fileIdentity } from "../devices.ts";
import { onEveryMount } from "../mount/handover.ts";
import { flush, print, printJson, reportError, shown } from "../framework/output.ts";
import { runInterruptibly } from "./pace.ts";
import { withHexTids } from "./pfs_text.ts";
import { prunedText, reportDamage } from "./prune.ts";
import { temporaryDirectory, whileAbortable } from "./running.ts";
import { type Target, withPfs } from "./targets.ts";

const OUTCOMES = {
  "done": "run",
  "stopped": "run - stopped, to go on next time",
  "not due": "skip",
  "disabled": "disabled",
  "failed": "failed",
} as const;

export function run(call: Call): Promise<void> {
  if (call.operands.length === 0) onEveryMount("hammer");
  return whileAbortable(async (isAborted) => {
    const session = new Session(call, isAborted);
    for (const path of call.operands) {
      if (session.isStopped) break;
      await withPfs(call, path, !call.has("dry-run"), (target) => session.clean(path, target))
        .catch((error) => reportError(error, path));
    }
    if (call.has("json")) printJson(withHexTids(session.reports));
    if (isAborted()) throw new InputError("cleanup was aborted; the next one goes on from here");
  });
}

class Session {
  readonly reports: (RoutineReport & { path: string })[] = [];
  readonly #call: Call;
  readonly #handled = new Set<string>();
  readonly #isAborted: () => boolean;
  #isStopped = false;

  constructor(call: Call, isAborted: () => boolean) {
    this.#call = call;
    this.#isAborted = isAborted;
  }

  get isStopped(): boolean {
    return this.#isStopped || this.#isAborted();
  }

  async clean(path: string, { volume, pfs }: Target): Promise<void> {
    const call = this.#call;
    const admin = administer(volume, () => scratchFile(temporaryDirectory()));
    const title = `cleanup ${shown(path).padEnd(20)} -`;
    const ids = admin.listPfs().map(({ id }) => id).filter((id) =>
      id === pfs || call.has("all-pfs")
    );
    for (const id of ids) {
      if (this.isStopped) return;
      const identity = `${fileIdentity(volume.media.root.name)}/${id}`;
      if (this.#handled.has(identity)) {
        this.#say(`${title} PFS#${id} already handled`);
        continue;
      }
      this.#handled.add(identity);
      const onStart = ({ directory, migrated }: RoutineStart): void =>
        this.#say(
          `${title}${migrated ? " (migrating)" : ""} handle PFS#${id} using ${shown(directory)}`,
        );
      await runInterruptibly(volume, (isInterrupted) =>
        admin.cleanup(id, {
          force: call.has("force"),
          dryRun: call.has("dry-run"),
          stop: () => this.#isStopped ||= isInterrupted() || this.#isAborted(),
          onStart,
          onTask: (task) => this.#tell(path, task),
        })).then(
          (report) => {
            this.reports.push({ path, ...report });
            reportDamage(path, report.damaged);
          },
          (error) => reportError(error, path),
        );
    }
  }

  #tell(path: string, { task, outcome, error, ...report }: TaskReport): void {
    const dryRun = this.#call.has("dry-run");
    const words = dryRun && outcome === "done" ? "would run" : OUTCOMES[outcome];
    this.#say(`${task.padStart(20)} - ${words}`);
    if (error) reportError(new InputError(`${task} failed: ${error}`), path);
    if (!dryRun && !this.#call.has("verbose")) return;
    const would = dryRun ? "would " : "";
    for (const name of [...report.expiredLinks ?? [], ...report.expired?.map(hex64) ?? []]) {
      this.#say(`    ${would}expire ${shown(name)}`);
    }
    if (report.link) this.#say(`    ${would}create ${shown(report.link)}`);
    if (report.pruned?.removedSnapshots) {
      this.#say(`    ${would}remove ${report.pruned.removedSnapshots} snapshots`);
    }
    if (report.pruned) this.#say(`    ${prunedText(report.pruned, dryRun)}`);
  }

  #say(line: string): void {
    if (this.#call.has("json") || this.#call.has("quiet")) return;
    print(line);
    flush();
  }
}
