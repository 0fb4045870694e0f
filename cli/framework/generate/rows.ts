/** The command tables, as the generators read them. */
import type { Command, Option } from "../command.ts";

export interface Row {
  command: Command;
  /** The names that lead to it, from the root's on. */
  words: readonly string[];
}

/** A command and all below it, parents first. */
export function rowsOf(command: Command, words: readonly string[] = [command.name]): Row[] {
  const below = commandsOf(command).flatMap((row) => rowsOf(row, [...words, row.name]));
  return [{ command, words }, ...below];
}

export function commandsOf({ commands = [] }: Command): Command[] {
  return [...commands];
}

export function spellings({ name, short }: Option): string[] {
  return [...short ? [`-${short}`] : [], `--${name}`];
}

export function optionSummary({ summary, choices }: Option): string {
  return oneLine(choices ? `${summary} (one of ${choices.join(", ")})` : summary);
}

export function oneLine(text: string): string {
  return text.trim().replace(/\s+/g, " ");
}

/** What there is to say about a command besides its summary, operands and options. */
export function paragraphsOf({ description = "", aliases, compatibility }: Command): string[] {
  return [
    ...description.split(/\n\s*\n/),
    aliases?.length ? `Also called ${aliases.join(", ")}.` : "",
    compatibility?.note ? `Compared with DragonFly: ${compatibility.note}` : "",
  ].map(oneLine).filter(Boolean);
}

/** One word for a POSIX shell. */
export function quote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}
