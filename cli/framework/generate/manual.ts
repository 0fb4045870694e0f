/** Manual pages in man(7): one for the program, and one for each of its commands. */
import type { Command } from "../command.ts";
import { allOptions, synopsis } from "../help.ts";
import { commandsOf, oneLine, optionSummary, paragraphsOf, spellings } from "./rows.ts";

export interface Page {
  name: string;
  section: number;
  text: string;
}

export interface Edition {
  version: string;
  date: Date;
}

type Entry = [term: string, text: string];

/** DragonFly's tools keep their names and go in section 8; the others are `ROOT-NAME(1)`. */
export function manualPages(root: Command, tools: readonly Command[], edition: Edition): Page[] {
  const place = (command: Command): { name: string; section: number; words: string[] } => {
    if (command === root) return { name: root.name, section: 1, words: [root.name] };
    const words = [root.name, command.name];
    if (tools.includes(command)) return { name: command.name, section: 8, words };
    return { name: words.join("-"), section: 1, words };
  };
  const reference = (command: Command): string =>
    `${bold(place(command).name)}(${place(command).section})`;
  const footer = `${edition.date.toISOString().slice(0, 10)} "${root.name} ${edition.version}"`;

  return [root, ...commandsOf(root)].map((command) => {
    const { name, section, words } = place(command);
    const below = commandsOf(command);
    const lines = [
      `.TH ${name.toUpperCase()} ${section} ${footer}`,
      ...part("NAME", fill(`${escape(name)} \\- ${escape(command.summary)}`)),
      ...part("SYNOPSIS", [
        ...usage(command, words),
        ...tools.includes(command) ? [".br", ...usage(command, [name])] : [],
      ]),
      ...part("DESCRIPTION", prose(command)),
      ...part("OPERANDS", list(operands(command))),
      ...part("OPTIONS", list(options(command))),
      ...part(
        `${command.commandNoun?.toUpperCase()}S`,
        command === root
          ? list(below.map((row) => [reference(row), row.summary]))
          : below.flatMap((row) => subsection(row, [name, row.name])),
      ),
      ...part("ENVIRONMENT", list(environment(command))),
      ...part("EXAMPLES", examples(command)),
      ...part("SEE ALSO", command === root ? [] : [reference(root)]),
    ];
    return { name, section, text: `${lines.join("\n")}\n` };
  });
}

function subsection(command: Command, words: string[]): string[] {
  return [
    `.SS ${escape(command.name)}`,
    ...usage(command, words),
    ...prose(command),
    ...list([...operands(command), ...options(command), ...environment(command)]),
    ...examples(command),
    ...commandsOf(command).flatMap((row) => subsection(row, [...words, row.name])),
  ];
}

/** A heading starts a paragraph by itself. */
function part(heading: string, lines: string[]): string[] {
  return lines.length > 0 ? [`.SH ${heading}`, ...lines.slice(lines[0] === ".PP" ? 1 : 0)] : [];
}

function usage(command: Command, words: string[]): string[] {
  return fill(`${bold(words.join(" "))} ${escape(synopsis(command))}`);
}

function prose(command: Command): string[] {
  return [`${command.summary}.`, ...paragraphsOf(command)]
    .flatMap((text) => [".PP", ...fill(escape(text))]);
}

function operands({ operands = [] }: Command): Entry[] {
  return operands.map(({ name, summary }) => [italic(name), summary]);
}

function options(command: Command): Entry[] {
  return allOptions(command).map((option) => [
    spellings(option).map(bold).join(", ") + (option.value ? ` ${italic(option.value)}` : ""),
    optionSummary(option),
  ]);
}

function environment({ environment = [] }: Command): Entry[] {
  return environment.map(({ name, summary }) => [bold(name), summary]);
}

function examples({ examples = [] }: Command): string[] {
  return examples.flatMap(({ summary, command }) => [
    ...[".PP", ...fill(escape(`${summary}:`))],
    ...[".IP", ".nf", ...command.split("\n").map((line) => `\\&${escape(line)}`), ".fi"],
  ]);
}

function list(entries: Entry[]): string[] {
  return entries.flatMap(([term, text]) => [".TP", term, ...fill(escape(text))]);
}

/** Short lines, none of which reads as a request. */
function fill(text: string): string[] {
  return oneLine(text).match(/\S.{0,72}(?= |$)|\S+/g)!.map((line) => line.replace(/^\./, "\\&."));
}

const GLYPHS: Record<string, string> = {
  "\\": "\\e",
  "-": "\\-",
  "'": "\\(aq",
  "`": "\\(ga",
  "^": "\\(ha",
  "~": "\\(ti",
};

/** Keeps characters as they must be typed. */
function escape(text: string): string {
  return text.replace(/[\\\-'`^~\u{80}-\u{10ffff}]/gu, (character) => {
    const code = character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, "0");
    return GLYPHS[character] ?? `\\[u${code}]`;
  });
}

function bold(text: string): string {
  return `\\fB${escape(text)}\\fR`;
}

function italic(text: string): string {
  return `\\fI${escape(text)}\\fR`;
}
