/** docs/commands.md: the reference of every command. */
import type { Command } from "../../cli/framework/command.ts";
import {
  commandsOf,
  optionSummary,
  paragraphsOf,
  type Row,
  rowsOf,
  spellings,
} from "../../cli/framework/generate/rows.ts";
import { synopsis } from "../../cli/framework/help.ts";
import { code, link, NOTICE, page, table, text } from "./markdown.ts";

export function commandsPage(root: Command): string {
  return page([
    "# Commands",
    NOTICE,
    "Every command takes `--help`. [compatibility.md](compatibility.md) sets the tools beside " +
    "DragonFly's, and lists what this version lacks.",
    ...rowsOf(root).flatMap(section),
  ]);
}

function section({ command, words }: Row): string[] {
  const { operands = [], options = [], environment = [], examples = [] } = command;
  const title = words.length > 1 ? words.slice(1) : words;
  const shown = examples.map(({ summary, command }) => `# ${summary}\n$ ${command}`);
  return [
    `#${"#".repeat(title.length)} ${title.join(" ")}`,
    `\`\`\`text\n${[...words, synopsis(command)].join(" ").trim()}\n\`\`\``,
    ...[`${command.summary}.`, ...paragraphsOf(command)].map(text),
    table(["Argument", "Meaning"], [
      ...operands.map(({ name, summary }) => [code(name), text(summary)]),
      ...options.map((option) => [
        code([spellings(option).join(", "), option.value ?? ""].join(" ").trim()),
        text(optionSummary(option)),
      ]),
    ]),
    table(["Variable", "Meaning"], environment.map((row) => [code(row.name), text(row.summary)])),
    shown.length > 0 ? `\`\`\`console\n${shown.join("\n")}\n\`\`\`` : "",
    table(
      [command.commandNoun?.replace(/^./, (first) => first.toUpperCase()) ?? "", "Purpose"],
      commandsOf(command).map((row) => [link([...words.slice(1), row.name]), text(row.summary)]),
    ),
  ];
}
