/** Compiles core/codec/assembly/ into core/codec/wasm_bytes.ts. */
import asc from "assemblyscript/asc";

const SOURCES = new URL("../core/codec/assembly/", import.meta.url);
const TARGET = new URL("../core/codec/wasm_bytes.ts", import.meta.url);
const FLAGS = "-O3 --runtime stub --enable simd --noAssert --initialMemory 8 --maximumMemory 8";

export async function compileWasm(): Promise<string> {
  let binary = new Uint8Array();
  const { error, stderr } = await asc.main(["index.ts", "-o", "out.wasm", ...FLAGS.split(" ")], {
    readFile(name: string): string | null {
      // AssemblyScript adds the extension that Deno's linter wants written out.
      const source = new URL(name.replace(".ts.ts", ".ts"), SOURCES);
      return name.endsWith(".ts") ? Deno.readTextFileSync(source) : null;
    },
    writeFile(_name: string, contents: Uint8Array | string): void {
      binary = new Uint8Array(contents as Uint8Array);
    },
    listFiles: (): string[] => [],
  });
  if (error) throw new Error(stderr.toString());
  return btoa(String.fromCharCode(...binary));
}

if (import.meta.main) {
  const lines = (await compileWasm()).match(/.{1,92}/g)!.map((line) => `  "${line}",\n`);
  Deno.writeTextFileSync(
    TARGET,
    "// Generated from assembly/ by `deno task wasm`.\n" +
      `export const WASM_BASE64: string = [\n${lines.join("")}].join("");\n`,
  );
}
