import { createHash } from "node:crypto";
import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume } from "../../../core/formats.ts";
import { ImageSink } from "../../../core/tree/image_sink.ts";
import { readImageTree } from "../../../core/tree/image_source.ts";
import { transferTree } from "../../../core/tree/transfer.ts";

export const bytesOf = (text) => new TextEncoder().encode(text);

/** The events of one entry. `data` is a file's whole contents. */
export function item(path, type, { data, target, major, minor, linkTo, ...attributes } = {}) {
  const bytes = typeof data === "string" ? bytesOf(data) : data;
  const size = bytes?.length ?? 0;
  const extents = size ? [{ offset: 0, length: size }] : [];
  const entry = {
    kind: "entry",
    path,
    type,
    attributes,
    size,
    extents,
    target,
    major,
    minor,
    linkTo,
  };
  return size ? [entry, { kind: "chunk", offset: 0, bytes }] : [entry];
}

export function newFs(type) {
  return createVolume([new SparseDevice(256 << 20)], { type }).mount();
}

export async function stored(source, options, type) {
  const fs = newFs(type);
  await transferTree(source, new ImageSink(fs, fs.root, undefined, options));
  return fs;
}

/** Each path's entry, with a digest that does not depend on where the holes are. */
export function listing(fs) {
  const tree = {};
  let last;
  for (const event of readImageTree(fs, fs.root)) {
    if (event.kind === "entry") {
      const { kind: _, path, attributes, extents: __, ...rest } = event;
      last = tree[path] = { ...rest, ...attributes, blocks: [] };
      continue;
    }
    for (let at = 0; at < event.bytes.length; at += 65536) {
      const block = event.bytes.subarray(at, at + 65536);
      if (!block.some(Boolean)) continue;
      last.blocks.push([event.offset + at, createHash("md5").update(block).digest("hex")]);
    }
  }
  return tree;
}

/** Only some fields of each entry. */
export function only(tree, ...fields) {
  return Object.fromEntries(
    Object.entries(tree).map(([path, entry]) => [path, fields.map((field) => entry[field])]),
  );
}

export function textAt(fs, path) {
  const ino = path.split("/").reduce((at, name) => fs.lookup(at, name).ino, fs.root);
  const bytes = new Uint8Array(fs.stat(ino).size);
  fs.read(ino, 0, bytes);
  return new TextDecoder().decode(bytes);
}

function shell(script, cwd) {
  const env = { LC_ALL: "C.UTF-8" };
  return new Deno.Command("bash", { args: ["-ec", script], cwd, env, stdin: "null" }).outputSync();
}

export const succeeds = (script) => shell(script).success;

/** Runs a script that must succeed, and returns what it prints. */
export function sh(cwd, script) {
  const { success, stdout, stderr } = shell(script, cwd);
  assert(success, `${script}: ${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

/** Makes `src`, a tree of awkward cases that needs no root. */
export const AWKWARD_TREE = String.raw`
  mkdir src; cd src
  long=$(printf 'n%.0s' {1..255})
  mkdir -p "deep/$long/x" empty; echo deep > "deep/$long/x/$long"
  echo hello > a; ln a hard; ln -s a soft; ln -s "deep/$long" longlink; mkfifo fifo; : > nothing
  echo latin > $'caf\xe9'; echo utf > 'żółć'; echo line > $'new\nline'
  seq 300000 > numbers
  truncate -s 5G sparse; truncate -s 1M hole
  for at in 1 3 17 300 301 700 9000 9001 1200000; do
    echo "at $at" | dd of=sparse bs=4096 seek=$at conv=notrunc status=none
  done
  for at in $(seq 1 2 60); do echo $at | dd of=striped bs=4096 seek=$at conv=notrunc status=none; done
  chmod 4751 a; chmod 1777 empty
  find . -depth -exec touch -h -d @1600000000.123456 {} +
`;
