import manifest from "../../deno.json" with { type: "json" };
import { makeDirectories } from "../../backends/images/extract_image.ts";
import { host } from "../../backends/host/host.ts";
import { StagedFile } from "../../backends/host/staging.ts";
import { closing, writeFully } from "../../backends/host/system.ts";
import { InputError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import type { Call } from "../framework/command.ts";
import { manualPages } from "../framework/generate/manual.ts";
import { HAMMERFS as ROOT } from "../commands/hammerfs.ts";
import { loadAll, programsOf } from "../framework/command.ts";

/** Tells our pages from those that a port of DragonFly's tools has installed. */
const OUR_TITLE = /^\.TH .* "hammerfs [^"]+"\n/;

export async function run(call: Call): Promise<void> {
  const HAMMERFS = await loadAll(ROOT);
  const TOOLS = programsOf(HAMMERFS);
  const pages = manualPages(HAMMERFS, TOOLS, { version: manifest.version, date: today() })
    .map(({ name, section, text }) => {
      const directory = joinPath(call.operands[0], `man${section}`);
      return { directory, path: `${directory}/${name}.${section}`, text };
    });
  const foreign = pages.find(({ path }) =>
    !call.has("force") && host.stat(path) &&
    !OUR_TITLE.test(new TextDecoder().decode(host.readFile(path)))
  );
  if (foreign) throw new InputError(`${foreign.path} is not hammerfs's page; --force replaces it`);
  for (const { directory, path, text } of pages) {
    makeDirectories(directory);
    closing(new StagedFile(path), (staged) => {
      writeFully(staged.file, new TextEncoder().encode(text));
      staged.publish({ replace: true, sync: false });
    });
  }
}

function today(): Date {
  const epoch = host.env("SOURCE_DATE_EPOCH");
  if (!epoch) return new Date();
  if (/^\d{1,11}$/.test(epoch)) return new Date(Number(epoch) * 1000);
  throw new InputError(`SOURCE_DATE_EPOCH must be a number of seconds, not '${epoch}'`);
}
