import { InputError } from "../../core/fs/errors.ts";
import type { Call } from "../command.ts";
import { COMPLETERS, completionScript } from "../generate/completions.ts";
import { write } from "../output.ts";
import { HAMMERFS, TOOLS } from "../tools.ts";

export function run({ operands: [shell] }: Call): void {
  if (!Object.hasOwn(COMPLETERS, shell)) {
    const known = Object.keys(COMPLETERS).join(", ");
    throw new InputError(`SHELL must be one of ${known}, not '${shell}'`);
  }
  write(completionScript(shell as keyof typeof COMPLETERS, HAMMERFS, TOOLS));
}
