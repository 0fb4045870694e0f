import { InputError } from "../../core/fs/errors.ts";
import type { Call } from "../framework/command.ts";
import { COMPLETERS, completionScript } from "../framework/generate/completions.ts";
import { write } from "../framework/output.ts";
import { HAMMERFS, TOOLS } from "../commands/hammerfs.ts";

export function run({ operands: [shell] }: Call): void {
  if (!Object.hasOwn(COMPLETERS, shell)) {
    const known = Object.keys(COMPLETERS).join(", ");
    throw new InputError(`SHELL must be one of ${known}, not '${shell}'`);
  }
  write(completionScript(shell as keyof typeof COMPLETERS, HAMMERFS, TOOLS));
}
