/** Matches a command line against the commands' declarations. No other file knows which parser does it. */
import { InputError, nearest } from "../../api/base.ts";
import {
  type Command,
  findCommand,
  type HEADER_OPTION,
  HELP_OPTION,
  loadAll,
  type Option,
  optionsOf,
  type OptionValues,
  type PARTITION_OPTION,
  type WRITE_OPTIONS,
} from "./command.ts";
import { tokenize } from "./tokens.ts";

/** A command, the words that name it, and the arguments that are left for it. */
export interface Selection {
  command: Command;
  words: readonly string[];
  args: readonly string[];
}

/** Follows the names in `args` down from `command`, as far as they go. */
export async function select({ command, words, args }: Selection): Promise<Selection> {
  if (!command.commandFiles) return { command, words, args };
  const at = firstOperand(command, words, args);
  const word = args[at];
  if (word === undefined) return { command, words, args };
  const rest = args.toSpliced(at, 1);
  if (word === "help") return select({ command, words, args: [...rest, "--help"] });
  const [, name, suffix] = /^([^@]*)(?:@(.*))?$/s.exec(word)!;
  const found = await findCommand(command, name);
  if (!found || (suffix !== undefined && !found.suffix)) {
    throw unknownCommand(await loadAll(command), words, word);
  }
  if (suffix !== undefined) rest.unshift(`--${found.suffix}=${suffix}`);
  return select({ command: found, words: [...words, found.name], args: rest });
}

/** The values of the options that mean the same to every command that takes them. */
export type CommonOptions = Partial<
  OptionValues<
    [typeof HELP_OPTION, typeof HEADER_OPTION, typeof PARTITION_OPTION, ...typeof WRITE_OPTIONS]
  >
>;

/** Checks the arguments against the selected command. With `--help`, operands are not counted. */
export function parse(
  { command, words, args }: Selection,
): { options: CommonOptions & Record<string, unknown>; operands: string[] } {
  const operands: string[] = [];
  const given = new Map<string, string[]>();
  for (const token of tokenize(acceptedBy(command), args)) {
    if (token.kind === "operand") {
      operands.push(token.value);
      continue;
    }
    const option = optionOf(command, words, token);
    const values = option.repeats ? given.get(option.name) ?? [] : [];
    given.set(option.name, [...values, valueOf(option, words, token)]);
  }
  if (!given.has("help") && !command.commandFiles) countOperands(command, words, operands);
  return { options: optionValues(command, given), operands };
}

/** Every option of the command under its name in camel case, as `OptionValues` describes them. */
function optionValues(command: Command, all: Map<string, string[]>): Record<string, unknown> {
  return Object.fromEntries(
    acceptedBy(command).map(({ name, value, repeats }) => {
      const given = all.get(name) ?? [];
      const key = name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());
      if (value) return [key, repeats ? given : given.at(-1)];
      return [key, repeats ? given.length : given.length > 0];
    }),
  );
}

export function usageError(words: readonly string[], problem: string): InputError {
  return new InputError(`${problem}; see '${words.join(" ")} --help'`);
}

function title(words: readonly string[]): string {
  return words.slice(words[0] === "hammerfs" && words.length > 1 ? 1 : 0).join(" ");
}

/** A command's own use of `-h` comes before that of `--help`. */
function acceptedBy(command: Command): Option[] {
  return [...optionsOf(command), HELP_OPTION];
}

function firstOperand(
  command: Command,
  words: readonly string[],
  args: readonly string[],
): number {
  for (const token of tokenize(acceptedBy(command), args)) {
    if (token.kind === "operand") return token.index;
    optionOf(command, words, token);
  }
  return args.length;
}

function optionOf(
  command: Command,
  words: readonly string[],
  { name, rawName }: { name: string; rawName: string },
): Option {
  const options = acceptedBy(command);
  const option = options.find((option) => option.name === name);
  if (option) return option;
  const problem = `${title(words)} has no option ${rawName}`;
  const near = rawName.startsWith("--") && nearest(name, options.map(({ name }) => name));
  throw near ? new InputError(`${problem}; did you mean --${near}?`) : usageError(words, problem);
}

function valueOf(
  option: Option,
  words: readonly string[],
  { rawName, value }: { rawName: string; value?: string },
): string {
  if (!option.value) {
    if (value === undefined) return "";
    throw usageError(words, `${rawName} takes no value`);
  }
  if (value === undefined) throw usageError(words, `${rawName} needs a value (${option.value})`);
  if (!option.choices) return value;
  const choice = option.choices.find((choice) => choice.toLowerCase() === value.toLowerCase());
  if (choice !== undefined) return choice;
  throw new InputError(`${rawName} must be one of ${option.choices.join(", ")}, not '${value}'`);
}

function countOperands(command: Command, words: readonly string[], operands: string[]): void {
  const declared = command.operands ?? [];
  const missing = declared.filter(({ optional }) => !optional).slice(operands.length);
  if (missing.length > 0) {
    const names = missing.map(({ name }) => name).join(" and ");
    throw usageError(words, `${title(words)} needs ${names}`);
  }
  if (operands.length > declared.length && !declared.some(({ repeats }) => repeats)) {
    throw usageError(words, `${title(words)} has no use for '${operands[declared.length]}'`);
  }
}

function unknownCommand(group: Command, words: readonly string[], name: string): InputError {
  const rows = group.commands ?? [];
  const problem = `unknown ${group.commandNoun} '${name}'`;
  const owner = rows.find((row) => row.commands?.some((below) => below.name === name));
  const near = owner ? `${owner.name} ${name}` : nearest(name, rows.map((row) => row.name));
  return near ? new InputError(`${problem}; did you mean '${near}'?`) : usageError(words, problem);
}
