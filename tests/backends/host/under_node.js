/** The part of process_test.js that runs under Node, in a directory with `in` and `locked`. */
import { FileDevice } from "../../../backends/devices/file.ts";
import { readHostTree } from "../../../backends/host/read_tree.ts";
import { HostTreeSink } from "../../../backends/host/write_tree.ts";
import { SparseDirectoryDevice } from "../../../backends/devices/sparse_directory.ts";

function codeOf(action) {
  try {
    action();
    return "ok";
  } catch (error) {
    return error.code;
  }
}

const sink = new HostTreeSink("out");
for (const event of readHostTree("in")) sink.accept(event);
sink.finish();

const staged = FileDevice.stage("image", 2 ** 33);
staged.write(2 ** 32, Uint8Array.of(1));
staged.publish();
const whileOpen = codeOf(() => FileDevice.open("image"));
staged.close();
SparseDirectoryDevice.create("sparse", 1).close();
const attempts = ["image", "locked"].map((path) => codeOf(() => FileDevice.open(path).close()));
console.log(whileOpen, ...attempts);
