/** Reads the user's answers from standard input. */
import { decodeName, encodeName, escapeName, FsError, process } from "../../api/base.ts";
import { clearProgress, flush, print, write } from "./output.ts";

const NEWLINE = 10;

/** One line without its end, and not a byte more. Undefined at the end of the input. */
export async function readLine(): Promise<string | undefined> {
  const line: number[] = [];
  const byte = new Uint8Array(1);
  while (await process.read(byte) > 0 && byte[0] !== NEWLINE) line.push(byte[0]);
  if (line.length === 0 && byte[0] !== NEWLINE) return undefined;
  return decodeName(Uint8Array.from(line)).replace(/\r$/, "");
}

/** Asks on standard output, as DragonFly's tools do. No answer means no. */
export async function confirm(question: string): Promise<boolean> {
  write(`${question} [y/n] `);
  flush();
  const answer = await readLine();
  // A terminal has already echoed the end of the line.
  if (answer === undefined || !process.isTerminal(0)) print();
  return isYes(answer);
}

/**
 * The `confirm` option of a function that formats a device: it asks whether to overwrite what the
 * device holds. Undefined where there is no terminal to ask at, so that the function refuses.
 */
export function overwritePrompt(): ((name: string, occupant: string) => Promise<void>) | undefined {
  if (!process.isTerminal(0) || !process.isTerminal(2)) return undefined;
  return async (name, occupant) => {
    flush();
    clearProgress();
    process.writeAll(2, encodeName(escapeName(`${name} holds ${occupant}. Overwrite it? [y/N] `)));
    if (!isYes(await readLine())) throw new FsError("EEXIST", `${name} is left as it was`);
  };
}

function isYes(answer = ""): boolean {
  return /^y(es)?$/i.test(answer.trim());
}
