/** `deno task docs`: writes the pages that come from the command tables. */
import { loadAll, programsOf } from "../cli/framework/command.ts";
import { HAMMERFS } from "../cli/commands/hammerfs.ts";
import { commandsPage } from "./docs/commands.ts";
import { compatibilityPage } from "./docs/compatibility.ts";
import { deno, inCheckout } from "./support.ts";

const root = await loadAll(HAMMERFS);

/** Returns the names of the pages. */
export function writePages(directory: string): string[] {
  const pages = {
    "commands.md": commandsPage(root),
    "compatibility.md": compatibilityPage(programsOf(root)),
  };
  for (const [name, text] of Object.entries(pages)) {
    Deno.writeTextFileSync(`${directory}/${name}`, text);
  }
  const paths = Object.keys(pages).map((name) => `${directory}/${name}`);
  deno("fmt", "--config", "deno.json", ...paths);
  return Object.keys(pages);
}

if (import.meta.main) writePages(inCheckout("docs"));
