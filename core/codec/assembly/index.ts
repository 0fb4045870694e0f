// AssemblyScript, not TypeScript. `deno task wasm` compiles it into ../wasm_bytes.ts.

export { crc32, crc32c, isZero, prepareCrcs, xxh64 } from "./checksums.ts";
export { lz4Compress, lz4Decompress } from "./lz4.ts";
