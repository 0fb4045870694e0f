import { InputError } from "../../core/fs/errors.ts";
import type { Call } from "../framework/command.ts";
import { COMPLETERS, completionScript } from "../framework/generate/completions.ts";
import { write } from "../framework/output.ts";
import { HAMMERFS as ROOT } from "../commands/hammerfs.ts";
import { loadAll, programsOf } from "../framework/command.ts";

export async function run({ operands: [shell] }: Call): Promise<void> {
  const HAMMERFS = await loadAll(ROOT);
  const TOOLS = programsOf(HAMMERFS);
  if (!Object.hasOwn(COMPLETERS, shell)) {
    const known = Object.keys(COMPLETERS).join(", ");
    throw new InputError(`SHELL must be one of ${known}, not '${shell}'`);
  }
  write(completionScript(shell as keyof typeof COMPLETERS, HAMMERFS, TOOLS));
}
