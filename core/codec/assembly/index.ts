// AssemblyScript, not TypeScript. `deno task wasm` compiles it into ../wasm_bytes.ts.

export { crc32, crc32c, isZero, prepareCrcs, xxh64 } from "./checksums.ts";
export { lz4Compress, lz4Decompress, lz4Length, prepareLz4 } from "./lz4.ts";
