/** Decides what the client of an ssh key with a forced command may run. No shell sees its words. */
import { InputError } from "../../core/fs/errors.ts";
import { splitWords } from "./words.ts";

const DIRECTIVES = ["mirror-read", "mirror-read-stream", "mirror-write", "mirror-dump"];
/** The options that name no file, without and with a value. */
const SWITCHES = /^-[vqy2B]+$/;
const VALUED = /^-[tSib](.*)$/s;
const NUMBER = /^\d[\w.]*$/;

/** A command of an ssh client that has been found harmless. */
export interface SshRequest {
  /** One of the directives that were allowed. */
  directive: string;
  /** Its options, each value as a word of its own. None of them names a file. */
  options: string[];
  /** Its operands. Give the first to `sendMirror` or `receiveMirror`, with the option `within`. */
  operands: string[];
}

/**
 * Takes apart the command that sshd puts in SSH_ORIGINAL_COMMAND. Throws unless it runs `hammer`
 * with one of the `allowed` directives, of mirror-read, mirror-read-stream, mirror-write and
 * mirror-dump.
 */
export function parseSshRequest(
  command: string | undefined,
  allowed: readonly string[],
): SshRequest {
  const unknown = allowed.find((name) => !DIRECTIVES.includes(name));
  if (unknown !== undefined) {
    throw new InputError(`ssh-remote can allow ${DIRECTIVES.join(", ")}, and not '${unknown}'`);
  }
  if (command === undefined) {
    throw new InputError(
      `SSH_ORIGINAL_COMMAND is not set: this key can only run hammer ${allowed}`,
    );
  }
  const { options, operands: [directive, ...operands] } = sortWords(splitWords(command));
  if (!allowed.includes(directive)) {
    throw new InputError(`'${directive ?? ""}' is not allowed here, only ${allowed}`);
  }
  return { directive, options, operands };
}

function sortWords(words: string[]): { options: string[]; operands: string[] } {
  const first = words.shift()?.replace(/^.*\//s, "");
  if ((first === "hammerfs" ? words.shift() : first) !== "hammer") {
    throw new InputError("only hammer can be run here");
  }
  const [options, operands]: string[][] = [[], []];
  for (let word; (word = words.shift()) !== undefined;) {
    const attached = VALUED.exec(word)?.[1];
    if (!word.startsWith("-")) operands.push(word);
    else if (SWITCHES.test(word)) options.push(word);
    else if (attached === undefined) throw new InputError(`the option ${word} is not allowed here`);
    else {
      const value = attached || (words.shift() ?? "");
      if (!NUMBER.test(value)) throw new InputError(`${word.slice(0, 2)} needs a number`);
      options.push(word.slice(0, 2), value);
    }
  }
  return { options, operands };
}
