/** Runs one command line and turns whatever happens into an exit status. */
import manifest from "../deno.json" with { type: "json" };
import { host } from "../backends/host/host.ts";
import { readMountTable } from "../backends/host/mount_table.ts";
import { HammerfsError, InputError } from "../core/fs/errors.ts";
import { decodeTerminated } from "../core/fs/names.ts";
import { type Call, type Command, findCommand, loadAll } from "./framework/command.ts";
import type { AccessOptions } from "../api/base.ts";
import { invocation } from "./invocation.ts";
import { Handover } from "./mount/handover.ts";
import {
  clearProgress,
  describeError,
  errorsReported,
  flush,
  forgetFailures,
  isClosedPipe,
  isRepeat,
  print,
  reportError,
  warn,
} from "./framework/output.ts";
import { optionValues, parse, select, type Selection, usageError } from "./framework/parse.ts";
import { HAMMERFS } from "./commands/hammerfs.ts";

/** What a shell reports for a process that SIGPIPE ended. */
const CLOSED_PIPE_STATUS = 141;
const COMMAND_LINE = "/proc/self/cmdline";

export async function main(): Promise<void> {
  forgetFailures();
  let status: number;
  try {
    status = await run(host.args());
    flush();
    clearProgress();
  } catch (error) {
    if (isClosedPipe(error)) status = CLOSED_PIPE_STATUS;
    else if (error instanceof HammerfsError) status = fail(error, 1);
    else throw error;
  }
  host.exit(status);
}

async function run(args: readonly string[]): Promise<number> {
  const program = await programNamed(invokedAs()) ?? HAMMERFS;
  const selection = await select({ command: program, words: [program.name], args });
  return await statusOf(selection.command, () => execute(selection));
}

function programNamed(name: string): Promise<Command | undefined> {
  const commandFiles = HAMMERFS.commandFiles?.filter(({ arePrograms }) => arePrograms);
  return findCommand({ ...HAMMERFS, commandFiles }, name);
}

/** What the options that many commands share ask of the library. */
function accessOf(call: Call): AccessOptions {
  return {
    partition: call.values("partition"),
    dedup: !call.has("no-dedup"),
    alwaysCompress: call.has("always-compress"),
    header: call.has("header") ? Number(call.value("header")) : undefined,
    onWarning: (message) => warn(`warning: ${message}`),
    onNotice: warn,
    onError: reportError,
  };
}

/** Runs a command that has been parsed, in this process. */
export function runCall(command: Command, call: Call): Promise<number> {
  return statusOf(command, async () => {
    const loaded = await command.load!();
    try {
      return await ("run" in loaded ? loaded.run : loaded)(call);
    } catch (error) {
      if (!(error instanceof Handover && invocation().served)) throw error;
      throw new InputError(`${error.mounts[0].mountPoint} is another file system's mount`);
    }
  });
}

async function statusOf(command: Command, action: () => Promise<number | void>): Promise<number> {
  const errorStatus = command.errorStatus ?? 1;
  const errorsBefore = errorsReported();
  try {
    const status = await action();
    return errorsReported() > errorsBefore ? errorStatus : status ?? 0;
  } catch (error) {
    if (error instanceof HammerfsError && !isClosedPipe(error)) return fail(error, errorStatus);
    // A fault of ours: keep the output that led up to it, and let the stack trace show.
    flush();
    throw error;
  }
}

async function execute(selection: Selection): Promise<number | void> {
  const { command, words, args } = selection;
  if (args.length === 1 && args[0] === "--version") return print(`hammerfs ${manifest.version}`);
  const call = parse(selection);
  if (call.has("help") || (command === HAMMERFS && args.length === 0)) {
    print((await import("./framework/help.ts")).helpText(await loadAll(command), words));
    return call.has("help") ? 0 : 1;
  }
  if (command.run) {
    const options = optionValues(command, call);
    const { operands } = call;
    return await command.run({ options, operands, access: accessOf(call), root: HAMMERFS });
  }
  if (!command.load) throw usageError(words, `a ${command.commandNoun} is needed`);
  try {
    const hasMounts = readMountTable().length > 0;
    const mount = hasMounts &&
      await (await import("./mount/readers.ts")).serverOfImage(selection, call);
    if (mount) throw new Handover([mount]);
    // Operands that may each be in another mount are sorted out before any is acted on.
    const isMixed = hasMounts && call.operands.length > 1 && takesOnlyLocations(command);
    if (isMixed) return await (await import("./mount/handed_over.ts")).runApart(selection, call);
    return await runCall(command, call);
  } catch (error) {
    if (!(error instanceof Handover)) throw error;
    return await (await import("./mount/handed_over.ts")).handOver(selection, call, error);
  }
}

function takesOnlyLocations({ operands = [] }: Command): boolean {
  const [{ name = "", repeats = false } = {}] = operands;
  return operands.length === 1 && repeats && /^(LOCATION|PATH|FILE)\b/.test(name);
}

function fail(error: HammerfsError, status: number): number {
  if (isRepeat(error)) return status;
  try {
    warn(describeError(error));
  } catch {
    // The output that was still owed could not be written, and is now dropped.
    warn(describeError(error));
  }
  return status;
}

/** The name of the executable or of the link to it. A launcher script passes its own name on. */
function invokedAs(): string {
  const path = host.env("HAMMERFS_ARGV0") ?? (globalThis.Deno?.build.standalone ? argv0() : "");
  return path.replace(/^.*[\\/]|\.(exe|cmd)$/gi, "");
}

/** Deno has this only in `process`, which is slow to load. */
function argv0(): string {
  if (!host.stat(COMMAND_LINE)) return globalThis.process.argv0;
  return decodeTerminated(host.readFile(COMMAND_LINE));
}
