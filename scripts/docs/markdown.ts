/** Markdown from the plain text of the command tables. `deno fmt` lays it out afterwards. */
import { oneLine } from "../../cli/framework/generate/rows.ts";

export const NOTICE = "<!-- `deno task docs` generates this page from the command tables. -->";

export function text(plain: string): string {
  return oneLine(plain).replace(/[\\`*<|]|(?<!\w)_|\](?=\()|^[#>+-]/g, "\\$&");
}

export function code(plain: string): string {
  return `\`${plain.replaceAll("|", "\\|")}\``;
}

/** A link to the heading of a command. */
export function link(words: readonly string[], page = ""): string {
  return `[${code(words.at(-1)!)}](${page}#${words.join("-").toLowerCase()})`;
}

/** Nothing if there are no rows. Wide cells would make the formatter pad every row to match. */
export function table(heading: readonly string[], rows: readonly (readonly string[])[]): string {
  if (rows.length === 0) return "";
  const lines = [heading, heading.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`);
  return ["<!-- deno-fmt-ignore -->", ...lines].join("\n");
}

export function page(blocks: readonly string[]): string {
  return `${blocks.filter(Boolean).join("\n\n")}\n`;
}
