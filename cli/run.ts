/** Runs one command line, and turns whatever happens into an exit status. */
import {
  type AccessOptions,
  decodeName,
  HammerfsError,
  hasCode,
  process,
  runAsHelper,
} from "../api/base.ts";
import manifest from "../deno.json" with { type: "json" };
import { HAMMERFS } from "./commands/hammerfs.ts";
import { type Command, findCommand, loadAll } from "./framework/command.ts";
import {
  clearProgress,
  flush,
  hasReportedError,
  isClosedPipe,
  print,
  reportError,
  resetOutput,
  warn,
} from "./framework/output.ts";
import {
  type CommonOptions,
  parse,
  select,
  type Selection,
  usageError,
} from "./framework/parse.ts";

/** What a shell reports for a process that SIGPIPE ended. */
const CLOSED_PIPE_STATUS = 141;

/** A bundle is also the script of its own worker threads and mount servers. */
export async function start(): Promise<void> {
  if (await runAsHelper()) return;
  // Deno caches compiled code only once its event loop turns, which most commands never let it do.
  await globalThis.Deno?.stat(".").catch(() => {});
  await main();
}

export async function main(): Promise<void> {
  resetOutput();
  let [status, errorStatus] = [0, 1];
  try {
    const program = await programNamed(invokedAs()) ?? HAMMERFS;
    const selection = await select({
      command: program,
      words: [program.name],
      args: process.args(),
    });
    errorStatus = selection.command.errorStatus ?? 1;
    status = await execute(selection) ?? 0;
    if (hasReportedError()) status = errorStatus;
    flush();
    clearProgress();
  } catch (error) {
    status = isClosedPipe(error) ? CLOSED_PIPE_STATUS : (fail(error), errorStatus);
  }
  process.exit(status);
}

async function execute(selection: Selection): Promise<number | void> {
  const { command, words, args } = selection;
  if (args.length === 1 && args[0] === "--version") return print(`hammerfs ${manifest.version}`);
  const { options, operands } = parse(selection);
  if (options.help || (command === HAMMERFS && args.length === 0)) {
    print((await import("./framework/help.ts")).helpText(await loadAll(command), words));
    return options.help ? 0 : 1;
  }
  if (!command.run) throw usageError(words, `a ${command.commandNoun} is needed`);
  return await command.run({ options, operands, access: accessOf(options), root: HAMMERFS });
}

/** What the options that many commands share ask of the library. */
function accessOf({ partition, noDedup, alwaysCompress, header }: CommonOptions): AccessOptions {
  return {
    partition,
    dedup: !noDedup,
    alwaysCompress,
    header: header === undefined ? undefined : Number(header),
    onWarning: (message) => warn(`warning: ${message}`),
    onNotice: warn,
    onError: reportError,
  };
}

/** Anything but a `HammerfsError` is a fault of ours, and is thrown on so that its stack shows. */
function fail(error: unknown): void {
  try {
    flush();
  } catch (unwritten) {
    // The output that led up to the error cannot be written. The error itself matters more.
    if (!(unwritten instanceof HammerfsError)) throw unwritten;
  }
  reportError(error);
}

function programNamed(name: string): Promise<Command | undefined> {
  const commandFiles = HAMMERFS.commandFiles?.filter(({ arePrograms }) => arePrograms);
  return findCommand({ ...HAMMERFS, commandFiles }, name);
}

/** The name of the executable or of the link to it. A launcher script passes its own name on. */
function invokedAs(): string {
  const path = process.env("HAMMERFS_ARGV0") ?? (globalThis.Deno?.build.standalone ? argv0() : "");
  return path.replace(/^.*[\\/]|\.(exe|cmd)$/gi, "");
}

/** Deno has this only in Node's `process`, which is slow to load, so Linux is asked first. */
function argv0(): string {
  try {
    return decodeName(process.readFile("/proc/self/cmdline")).split("\0")[0];
  } catch (error) {
    if (hasCode(error, "ENOENT")) return globalThis.process.argv0;
    throw error;
  }
}
