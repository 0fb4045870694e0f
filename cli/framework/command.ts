/**
 * What a command table is made of. The tables are plain data: the parser, the help, the shell
 * completions and the manuals all come from them. Handlers print through `output.ts`.
 */

export interface Option {
  /** The long name, without dashes. Handlers ask for the option by it. */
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
  | { status: "differs"; note: string }
  | { status: "not yet"; note?: string };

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
  /** With `commands`: those that may come before the command's name, if the command takes them. */
  options?: readonly Option[];
  environment?: readonly { name: string; summary: string }[];
  examples?: readonly Example[];
  /** Present on DragonFly's tools and directives. */
  compatibility?: Compatibility;
  /** The exit status after an error, where 1 means something else. */
  errorStatus?: number;
  /** The commands below this one, and what they are called. */
  commands?: readonly Command[];
  commandNoun?: string;
  /** Absent, along with `commands`, from what this version cannot do. */
  load?: () => Promise<Handler | { run: Handler }>;
}

/** Returns the exit status. Nothing means 0, or failure if `attempt` reported an error. */
export type Handler = (call: Call) => number | void | Promise<number | void>;

/** A parsed command line. The number of operands and the options' choices have been checked. */
export class Call {
  readonly operands: readonly string[];
  readonly #given: ReadonlyMap<string, readonly string[]>;

  constructor(operands: readonly string[], given: ReadonlyMap<string, readonly string[]>) {
    this.operands = operands;
    this.#given = given;
  }

  has(option: string): boolean {
    return this.#given.has(option);
  }

  count(option: string): number {
    return this.values(option).length;
  }

  value(option: string): string | undefined {
    return this.values(option).at(-1);
  }

  values(option: string): readonly string[] {
    return this.#given.get(option) ?? [];
  }
}

export function isAvailable(command: Command): boolean {
  return command.load !== undefined || command.commands !== undefined;
}

/** Every command takes this one, whether or not its row says so. */
export const HELP_OPTION: Option = { name: "help", short: "h", summary: "Show this help" };

const PARTITION_OPTION: Option = {
  name: "partition",
  value: "[DISK=]ID",
  repeats: true,
  summary: "The partition of a whole disk to use, such as 2 or 1d; 'hammerfs info' lists them",
};

/** A row's options, with `--partition` if it names a file that could be a disk. */
export function optionsOf({ options = [], operands = [], commands }: Command): readonly Option[] {
  const namesFile = [...operands, ...options].some(({ complete }) => complete === "file");
  return namesFile || commands ? [...options, PARTITION_OPTION] : options;
}

export const HEADER_OPTION: Option = {
  name: "header",
  value: "N",
  choices: ["0", "1", "2", "3"],
  summary: "HAMMER2: read the commit in this copy of the volume header, not the newest",
};

export const JSON_OPTION: Option = { name: "json", summary: "Print the result as JSON" };

/** For commands that store file data. `volumeOptions` in `images.ts` reads them. */
export const WRITE_OPTIONS: readonly Option[] = [
  { name: "no-dedup", summary: "Store equal data blocks separately" },
  {
    name: "always-compress",
    summary: "Try to compress every block, even of a file that has proved incompressible",
  },
];
