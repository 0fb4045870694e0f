/**
 * How a command is declared. The declaration is plain data, from which the parser, the help, the
 * shell completions and the manuals all come. It also gives the handler's options their types.
 */
import type { AccessOptions } from "../../api/base.ts";

export interface Option {
  /** The long name, without dashes. A handler finds the value under this name in camel case. */
  name: string;
  short?: string;
  /** What the help calls its value. An option without one is a switch. */
  value?: string;
  /** The only values accepted, in any letter case. */
  choices?: readonly string[];
  /** What a shell should offer for the value, where there are no `choices`. */
  complete?: Completion;
  /** Whether giving it again adds to it. Otherwise the last one counts. */
  repeats?: boolean;
  summary: string;
}

export interface Operand {
  name: string;
  optional?: boolean;
  repeats?: boolean;
  complete?: Completion;
  summary: string;
}

/** Host files (a location starts with one), host directories, or some likely words. */
export type Completion = "file" | "directory" | readonly string[];

export interface Example {
  summary: string;
  /** A line for a POSIX shell. */
  command: string;
}

/** How a command compares with DragonFly's of the same name. */
export type Compatibility =
  | { status: "works"; note?: string }
  | { status: "differs"; note: string };

export interface Command {
  name: string;
  aliases?: readonly string[];
  /** The option that takes what follows an `@` after the name, as in `history@10`. */
  suffix?: string;
  /** One line, without a full stop. */
  summary: string;
  /** Paragraphs, separated by blank lines. They are refilled for display. */
  description?: string;
  operands?: readonly Operand[];
  /** In a command that has subcommands: the options that may come before a subcommand's name. */
  options?: readonly Option[];
  environment?: readonly { name: string; summary: string }[];
  examples?: readonly Example[];
  /** Present on DragonFly's tools and directives. */
  compatibility?: Compatibility;
  /** The exit status after an error, where 1 means something else. */
  errorStatus?: number;
  /** What the subcommands are called in help and messages, such as "directive". */
  commandNoun?: string;
  /** Where the subcommands are declared. A file is loaded only when one of its commands is named. */
  commandFiles?: readonly CommandFile[];
  /** The subcommands themselves. Only the result of `loadAll` has them. */
  commands?: readonly Command[];
  /** Whether an executable or a link of this name runs this command. `loadAll` sets it. */
  isProgram?: boolean;
  /** Absent from a command that only groups its subcommands. */
  run?(call: CallOf<Record<string, unknown>>): ExitStatus | Promise<ExitStatus>;
}

/** A source file that declares some commands. */
export interface CommandFile {
  /** The names and aliases of its commands, separated by spaces. */
  names: string;
  /** Whether they are also programs of their own, as DragonFly's are. */
  arePrograms?: boolean;
  load(): Promise<{ COMMANDS: readonly Command[] }>;
}

/** Returning nothing means 0, unless `reportError` was called along the way. */
export type ExitStatus = number | void;

/** What a handler is given. The number of operands and the options' choices have been checked. */
export interface CallOf<Values> {
  options: Values;
  operands: readonly string[];
  /** What to pass to a library function, so that it opens locations as the user asked. */
  access: AccessOptions;
  /** The top of the command tree, for commands that describe the others. */
  root: Command;
}

/** The values of declared options: `{ name: "dry-run" }` gives `{ dryRun: boolean }`. */
export type OptionValues<Options extends readonly Option[]> = {
  [One in Options[number] as CamelCase<One["name"]>]: ValueOf<One>;
};

type CamelCase<Name> = Name extends `${infer First}-${infer Rest}`
  ? `${First}${Capitalize<CamelCase<Rest> & string>}`
  : Name;

/** A switch that repeats is counted, and a value that repeats is collected. */
type ValueOf<One> = One extends { value: string }
  ? One extends { repeats: true } ? string[] : TextOf<One> | undefined
  : One extends { repeats: true } ? number
  : boolean;

type TextOf<One> = One extends { choices: readonly (infer Choice)[] } ? Choice : string;

/**
 * Declares a command whose handler sees exactly the options that are listed. An option that several
 * commands share keeps its type if it is declared `as const satisfies Option`.
 */
export function command<const Options extends readonly Option[] = []>(
  declaration: Omit<Command, "options" | "run"> & {
    options?: Options;
    run(call: CallOf<OptionValues<Options>>): ExitStatus | Promise<ExitStatus>;
  },
): Command {
  return declaration;
}

/** The subcommand of that name or alias. */
export async function findCommand(parent: Command, name: string): Promise<Command | undefined> {
  const file = parent.commandFiles?.find(({ names }) => names.split(" ").includes(name));
  return (await file?.load())?.COMMANDS.find((one) => namesOf(one).includes(name));
}

/** A copy of the command, with the `commands` of every level below it. */
export async function loadAll(parent: Command): Promise<Command> {
  if (!parent.commandFiles) return parent;
  const commands: Command[] = [];
  for (const file of parent.commandFiles) {
    for (const one of (await file.load()).COMMANDS) {
      commands.push({ ...await loadAll(one), isProgram: file.arePrograms });
    }
  }
  return { ...parent, commands };
}

/** The subcommands that are also programs, of a command that `loadAll` returned. */
export function programsOf({ commands = [] }: Command): Command[] {
  return commands.filter(({ isProgram }) => isProgram);
}

export function namesOf({ name, aliases = [] }: Command): string[] {
  return [name, ...aliases];
}

/** Every command takes this one, whether or not it is declared. */
export const HELP_OPTION = {
  name: "help",
  short: "h",
  summary: "Show this help",
} as const satisfies Option;

export const PARTITION_OPTION = {
  name: "partition",
  value: "[DISK=]ID",
  repeats: true,
  summary: "The partition of a whole disk to use, such as 2 or 1d; 'hammerfs info' lists them",
} as const satisfies Option;

/** A command's options, with `--partition` if it names a file that could be a disk. */
export function optionsOf(
  { options = [], operands = [], commandNoun }: Command,
): readonly Option[] {
  const namesFile = [...operands, ...options].some(({ complete }) => complete === "file");
  return namesFile || commandNoun ? [...options, PARTITION_OPTION] : options;
}

export const HEADER_OPTION = {
  name: "header",
  value: "N",
  choices: ["0", "1", "2", "3"],
  summary: "HAMMER2: read the commit in this copy of the volume header, not the newest",
} as const satisfies Option;

export const JSON_OPTION = {
  name: "json",
  summary: "Print the result as JSON",
} as const satisfies Option;

/** For commands that store file data. They reach the library through `access`. */
export const WRITE_OPTIONS = [
  { name: "no-dedup", summary: "Store equal data blocks separately" },
  {
    name: "always-compress",
    summary: "Try to compress every block, even of a file that has proved incompressible",
  },
] as const satisfies Option[];
