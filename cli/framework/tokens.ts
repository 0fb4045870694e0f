/**
 * Splits arguments into options and operands, as `getopt_long` does. `node:util` can do the same,
 * but loading it takes half as long as starting the process.
 */
import type { Option } from "./command.ts";

export type Token =
  | { kind: "option"; name: string; rawName: string; value?: string }
  | { kind: "operand"; index: number; value: string };

/** An option that is not among `options` is named as it was typed, and takes no next argument. */
export function* tokenize(options: readonly Option[], args: readonly string[]): Generator<Token> {
  const takesValue = (name: string): boolean => !!options.find((one) => one.name === name)?.value;
  let hasEnded = false;
  for (let index = 0; index < args.length; index++) {
    const arg = args[index];
    if (hasEnded || arg === "-" || !arg.startsWith("-")) {
      yield { kind: "operand", index, value: arg };
    } else if (arg === "--") hasEnded = true;
    else if (arg.startsWith("--")) {
      const equals = arg.indexOf("=", 3);
      const rawName = equals < 0 ? arg : arg.slice(0, equals);
      const name = rawName.slice(2);
      let value = equals < 0 ? undefined : arg.slice(equals + 1);
      if (takesValue(name)) value ??= args[++index];
      yield { kind: "option", name, rawName, value };
    } else {
      for (const letters = [...arg.slice(1)]; letters.length > 0;) {
        const letter = letters.shift()!;
        const name = options.find(({ short }) => short === letter)?.name ?? letter;
        const value = takesValue(name) ? letters.splice(0).join("") || args[++index] : undefined;
        yield { kind: "option", name, rawName: `-${letter}`, value };
      }
    }
  }
}
