/** Node cannot call the C library, so under Node the package's own command mounts and unmounts. */
import { FsError } from "../../core/fs/errors.ts";
import type { AccessOptions } from "../images/access.ts";

/** An option is a switch if it is true, and is left out if it is false or undefined. */
type Flags = Record<string, boolean | string | number | readonly string[] | undefined>;

/** Returns what the command printed. Its last line on standard error is the reason for a failure. */
export function runCommand(
  [launcher, name]: [string, string],
  flags: Flags,
  operands: readonly string[],
  { onWarning, onNotice }: AccessOptions,
): Promise<string> {
  const options = Object.entries(flags).flatMap(([flag, value = false]) =>
    [value].flat().flatMap((one) =>
      one === false ? [] : `--${flag}${one === true ? "" : `=${one}`}`
    )
  );
  const args = [launcher, name, ...options, "--", ...operands];
  const { execFile } = globalThis.process.getBuiltinModule("node:child_process");
  return new Promise((resolve, reject) =>
    execFile(globalThis.process.execPath, args, (error, stdout, stderr) => {
      const lines = stderr.match(/(?<=^hammerfs: ).*/gm) ?? [];
      const reason = error && (lines.pop() ?? error.message);
      for (const line of lines) {
        if (line.startsWith("warning: ")) onWarning?.(line.slice("warning: ".length));
        else onNotice?.(line);
      }
      if (reason) reject(new FsError("EIO", reason));
      else resolve(stdout);
    })
  );
}
