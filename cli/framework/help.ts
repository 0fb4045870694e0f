/** `--help`, from a row of a command table. */
import { type Command, HELP_OPTION, type Option, optionsOf } from "./command.ts";

const WIDTH = 80;
const MAX_TERM = 26;

/** What follows a command's name, such as `[OPTIONS] IMAGE [PATH...]`. */
export function synopsis(command: Command): string {
  const operands = (command.operands ?? []).map(({ name, optional, repeats }) => {
    const word = repeats ? `${name}...` : name;
    return optional ? `[${word}]` : word;
  });
  if (command.commandNoun) operands.push(command.commandNoun.toUpperCase(), "[ARGUMENT...]");
  return [...optionsOf(command).length ? ["[OPTIONS]"] : [], ...operands].join(" ");
}

/** A row's options with `--help`, which gives up `-h` to a row that wants it. */
export function allOptions(command: Command): Option[] {
  const options = optionsOf(command);
  const taken = options.some(({ short }) => short === HELP_OPTION.short);
  return [...options, taken ? { ...HELP_OPTION, short: undefined } : HELP_OPTION];
}

export function helpText(command: Command, words: readonly string[]): string {
  const { description = "", compatibility, commands = [], commandNoun: noun } = command;
  const paragraphs = [
    `${command.summary}.`,
    ...description.split(/\n\s*\n/),
    compatibility?.status === "differs" ? `Compared with DragonFly: ${compatibility.note}` : "",
  ];
  return [
    `Usage: ${words.join(" ")} ${synopsis(command)}`.trimEnd(),
    ...paragraphs.map((text) => fill(text, 0)),
    section(
      `${noun?.replace(/^./, (first) => first.toUpperCase())}s`,
      commands.map(({ name, summary }) => [name, summary]),
    ),
    section("Operands", (command.operands ?? []).map(({ name, summary }) => [name, summary])),
    section("Options", allOptions(command).map(describeOption)),
    section("Environment", (command.environment ?? []).map(({ name, summary }) => [name, summary])),
    examples(command),
    noun ? `'${words.join(" ")} ${noun.toUpperCase()} --help' describes one ${noun}.` : "",
  ].filter(Boolean).join("\n\n");
}

function describeOption({ name, short, value, choices, summary }: Option): [string, string] {
  const term = `${short ? `-${short},` : "   "} --${name}${value ? ` ${value}` : ""}`;
  return [term, choices ? `${summary} (one of ${choices.join(", ")})` : summary];
}

function examples({ examples = [] }: Command): string {
  const shown = examples.map(({ summary, command }) => `  # ${summary}\n  ${command}`);
  return shown.length > 0 ? `Examples:\n${shown.join("\n")}` : "";
}

function section(heading: string, rows: [term: string, text: string][]): string {
  if (rows.length === 0) return "";
  const column = 4 + Math.min(MAX_TERM, Math.max(...rows.map(([term]) => term.length)));
  const lines = rows.map(([term, text]) => {
    const lead = term.length > column - 4 ? `  ${term}\n${" ".repeat(column)}` : `  ${term}`;
    return lead.padEnd(column) + fill(text, column);
  });
  return `${heading}:\n${lines.join("\n")}`;
}

/** Breaks text that starts at column `indent` into lines that start there too. */
function fill(text: string, indent: number): string {
  const lines = [""];
  for (const word of text.split(/\s+/).filter(Boolean)) {
    const last = lines.length - 1;
    if (lines[last] === "") lines[last] = word;
    else if (indent + lines[last].length + word.length < WIDTH) lines[last] += ` ${word}`;
    else lines.push(word);
  }
  return lines.join(`\n${" ".repeat(indent)}`);
}
