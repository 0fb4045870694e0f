/** `hammer ssh-remote`: what a key in authorized_keys may run in place of a shell. */
import { InputError } from "../../core/fs/errors.ts";
import type { Call } from "../../cli/framework/command.ts";
import { MIRROR_DIRECTIVES } from "../../cli/hammer/table_mirror.ts";
import { invocation, selfCommand } from "../../cli/invocation.ts";
import { isInMount } from "../../cli/location.ts";
import { parse } from "../../cli/framework/parse.ts";
import { runCall } from "../../cli/run.ts";
import { splitWords } from "./words.ts";

const DIRECTIVES = ["mirror-read", "mirror-read-stream", "mirror-write", "mirror-dump"];
/** The options that name no file, without and with a value. */
const SWITCHES = /^-[vqy2B]+$/;
const VALUED = /^-[tSib](.*)$/s;
const NUMBER = /^\d[\w.]*$/;

export async function run({ operands: [list, directory] }: Call): Promise<number> {
  const unknown = list.split(",").find((name) => !DIRECTIVES.includes(name));
  if (unknown !== undefined) {
    throw new InputError(`ssh-remote can allow ${DIRECTIVES.join(", ")}, and not '${unknown}'`);
  }
  const original = invocation().env("SSH_ORIGINAL_COMMAND");
  if (original === undefined) {
    throw new InputError(`SSH_ORIGINAL_COMMAND is not set: this key can only run hammer ${list}`);
  }
  const { options, operands: [directive, ...operands] } = parseRequest(splitWords(original));
  if (!list.split(",").includes(directive)) {
    throw new InputError(`'${directive ?? ""}' is not allowed here, only ${list}`);
  }
  const restriction = directive === "mirror-dump" ? [] : [`--restrict-path=${directory}`];
  const args = [...restriction, ...options, "--", ...operands];
  if (!operands.some(isInMount)) {
    const command = MIRROR_DIRECTIVES.find(({ name }) => name === directive)!;
    return await runCall(command, parse({ command, words: ["hammer", directive], args }));
  }
  // Only a whole command can be handed to a mount's server.
  const stdio = { stdin: "inherit", stdout: "inherit", stderr: "inherit" } as const;
  return (await selfCommand(["hammer", directive, ...args], stdio).spawn().status).code;
}

function parseRequest(words: string[]): { options: string[]; operands: string[] } {
  const program = (): string | undefined => words.shift()?.replace(/^.*\//s, "");
  const first = program();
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
