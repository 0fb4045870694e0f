/** The commands that install hammerfs's other names, its shell completions and its manual pages. */
import {
  hasCode,
  InputError,
  installFile,
  joinPath,
  linkProgram,
  process,
} from "../../api/base.ts";
import manifest from "../../deno.json" with { type: "json" };
import { type Command, command, loadAll, programsOf } from "../framework/command.ts";
import { COMPLETERS, completionScript } from "../framework/generate/completions.ts";
import { manualPages } from "../framework/generate/manual.ts";
import { print, shown, write } from "../framework/output.ts";

/** The first line of each of our manual pages. */
const OUR_TITLE = /^\.TH .* "hammerfs [^"]+"\n/;

export const COMMANDS: readonly Command[] = [
  command({
    name: "links",
    summary: "Make DragonFly's tools available under their own names",
    description: `Makes a symlink to hammerfs for each tool.
      On Windows, and where hammerfs is a script that Deno runs, it writes small scripts instead.
      Makes none if another file has one of the names.`,
    operands: [{ name: "DIR", complete: "directory", summary: "Where to; made if it is missing" }],
    options: [
      { name: "force", short: "f", summary: "Replace other files of those names" },
      { name: "verbose", short: "v", summary: "Name each link as it is made" },
    ],
    examples: [{ summary: "For one user", command: "hammerfs links ~/.local/bin" }],
    async run({ operands: [directory], options: { force, verbose }, root }) {
      const names = programsOf(await loadAll(root)).map(({ name }) => name);
      const made = await linkProgram(directory, names, { force });
      if (verbose) made.forEach((path) => print(shown(path)));
    },
  }),
  command({
    name: "completions",
    summary: "Print a script that completes commands in a shell",
    description: "It also serves the names that 'hammerfs links' makes.",
    operands: [{ name: "SHELL", complete: ["bash", "zsh", "fish"], summary: "bash, zsh or fish" }],
    examples: [{
      summary: "In fish's configuration",
      command: "hammerfs completions fish | source",
    }],
    async run({ operands: [shell], root }) {
      if (!Object.hasOwn(COMPLETERS, shell)) {
        const known = Object.keys(COMPLETERS).join(", ");
        throw new InputError(`SHELL must be one of ${known}, not '${shell}'`);
      }
      const all = await loadAll(root);
      write(completionScript(shell as keyof typeof COMPLETERS, all, programsOf(all)));
    },
  }),
  command({
    name: "manpages",
    summary: "Write the manual pages",
    operands: [{ name: "DIR", complete: "directory", summary: "Where man1 and man8 go" }],
    options: [{ name: "force", short: "f", summary: "Replace other programs' pages too" }],
    environment: [{ name: "SOURCE_DATE_EPOCH", summary: "The date of the pages (default: today)" }],
    examples: [{ summary: "For one user", command: "hammerfs manpages ~/.local/share/man" }],
    async run({ operands: [directory], options: { force }, root }) {
      const all = await loadAll(root);
      const pages = manualPages(all, programsOf(all), { version: manifest.version, date: today() })
        .map(({ name, section, text }) => ({
          path: joinPath(directory, `man${section}/${name}.${section}`),
          text,
        }));
      const foreign = force ? undefined : pages.find(({ path }) => isForeignPage(path));
      if (foreign) {
        throw new InputError(`${foreign.path} is not hammerfs's page; --force replaces it`);
      }
      for (const { path, text } of pages) await installFile(path, new TextEncoder().encode(text));
    },
  }),
];

/** Whether another program, such as a port of DragonFly's tools, has installed a page there. */
function isForeignPage(path: string): boolean {
  try {
    return !OUR_TITLE.test(new TextDecoder().decode(process.readFile(path)));
  } catch (error) {
    if (hasCode(error, "ENOENT")) return false;
    throw error;
  }
}

function today(): Date {
  const epoch = process.env("SOURCE_DATE_EPOCH");
  if (!epoch) return new Date();
  if (/^\d{1,11}$/.test(epoch)) return new Date(Number(epoch) * 1000);
  throw new InputError(`SOURCE_DATE_EPOCH must be a number of seconds, not '${epoch}'`);
}
