/** Quotes words for the shell at the far end of ssh, and splits such a command line again. */
import { InputError } from "../../core/fs/errors.ts";

const PLAIN = /^[\w@%+=:,./-]+$/;
const PART = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\]+)|(\s+)/sy;

/** Quotes for both sh and csh. DragonFly's root uses csh, which expands `!` even within quotes. */
export function quoteWord(word: string): string {
  if (PLAIN.test(word)) return word;
  if (word.includes("\n")) throw new InputError("a remote path cannot hold a newline");
  return `'${word.replace(/['!\\]/g, "'\\$&'")}'`;
}

/** Splits at white space and removes quotes, as a shell does. Nothing is expanded. */
export function splitWords(line: string): string[] {
  const words: (string | undefined)[] = [undefined];
  for (PART.lastIndex = 0; PART.lastIndex < line.length;) {
    const match = PART.exec(line);
    if (!match) throw new InputError("the command has an unfinished quote");
    const [, single, double, escaped, plain, space] = match;
    const part = single ?? double?.replace(/\\([$`"\\])/g, "$1") ?? escaped ?? plain;
    words.push(space ? undefined : (words.pop() ?? "") + part);
  }
  return words.filter((word) => word !== undefined);
}
