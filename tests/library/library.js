/** What the tests here need of the library, in one module that can be bundled for Node. */
export { createMemoryFs } from "../../backends/memory_fs.ts";
export { SparseDevice } from "../../backends/sparse.ts";
export { format, open } from "../../core/tree/node/hammer_fs.ts";
