/** Gathers a dump's text into large pieces, because each may be a message from a mount's server. */
import { KiB } from "../../core/base/size.ts";
import { encodeName, escapeName } from "../../core/fs/names.ts";
import type { TextOptions } from "./options.ts";

const PIECE_CHARACTERS = 64 * KiB;
const encoder = new TextEncoder();

/** Runs `body`, and delivers what it wrote even if it throws. */
export function withOutput<T>(options: Partial<TextOptions>, body: (output: Output) => T): T {
  const output = new Output(options);
  try {
    return body(output);
  } finally {
    output.flush();
  }
}

/** Like `encodeName`, but fast for a long text that is all UTF-8. */
export function encodeText(text: string): Uint8Array {
  return text.isWellFormed() ? encoder.encode(text) : encodeName(text);
}

export class Output {
  readonly #options: Partial<TextOptions>;
  #pending = "";

  constructor(options: Partial<TextOptions>) {
    this.#options = options;
  }

  write(data: string | Uint8Array): void {
    if (typeof data !== "string") {
      this.flush();
      this.#options.onOutput?.(data);
    } else if ((this.#pending += data).length >= PIECE_CHARACTERS) this.flush();
  }

  print(line = ""): void {
    this.write(`${line}\n`);
  }

  /** Text from an image, escaped if the caller asked for that. */
  shown(name: string): string {
    return this.#options.escapeNames ? escapeName(name) : name;
  }

  flush(): void {
    const text = this.#pending;
    this.#pending = "";
    if (text !== "") this.#options.onOutput?.(encodeText(text));
  }
}
