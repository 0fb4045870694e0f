/** What the build scripts share. */
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";

/** A failure that needs no stack trace. */
export class BuildError extends Error {}

/** The absolute path of a file in the checkout. */
export function inCheckout(path: string): string {
  return resolve(fileURLToPath(new URL("..", import.meta.url)), path);
}

/** Runs this same Deno in the checkout, and returns its output. What it says is shown only if it fails. */
export function deno(...args: string[]): string {
  const { success, stdout, stderr } = new Deno.Command(Deno.execPath(), {
    args,
    cwd: inCheckout("."),
  })
    .outputSync();
  if (success) return new TextDecoder().decode(stdout);
  throw new BuildError(`deno ${args[0]} failed:\n${new TextDecoder().decode(stderr).trim()}`);
}

export async function withScratch<T>(body: (directory: string) => T | Promise<T>): Promise<T> {
  const directory = Deno.makeTempDirSync({ prefix: "hammerfs-build-" });
  try {
    return await body(directory);
  } finally {
    Deno.removeSync(directory, { recursive: true });
  }
}

export function makeEmptyDirectory(path: string): void {
  Deno.mkdirSync(path, { recursive: true });
  Deno.removeSync(path, { recursive: true });
  Deno.mkdirSync(path);
}

/** Runs the body of a script. */
export async function script(body: () => void | Promise<void>): Promise<void> {
  try {
    await body();
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    console.error(error.message);
    Deno.exit(1);
  }
}
