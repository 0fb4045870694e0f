/**
 * Joins the chunks of a split bundle into one file, in which each is a function that runs on first
 * use. V8 then compiles only the chunks that a command needs; a plain bundle's every declaration
 * costs time at each start.
 *
 * Deno caches the code of a function only if it stands in parentheses, and reads its whole cache at
 * each start. So only the chunks that nearly every command needs are written that way.
 *
 * An import becomes a constant, so no module may export a variable that it assigns later.
 */
import { BuildError } from "./support.ts";

const SHEBANG = /^#!.*\n/;
const IMPORT = /^import(?:\{([^}]*)\}from)?"\.\/([\w.-]+)";/;
const EXPORT = /export\{([^}]*)\};\s*$/;
const LAZY_IMPORT = /\bimport\("\.\/([\w.-]+)"\)/g;
const BUILTIN_IMPORT = /\bimport\{([^}]*)\}from("node:[\w/]+");/g;
const LOADER = "const __loaded=[],__chunk=n=>__loaded[n]??=__chunks[n]()??{};";
/** Leaves `--version` a margin under its limit of 1.4 times an empty script. */
const CACHED_BYTES = 250_000;

type Chunks = ReadonlyMap<string, string>;

/** `common` names the chunks to cache, with those that they import, the most needed first. */
export function link(chunks: Chunks, entry: string, common: readonly string[]): string {
  const names = [...chunks.keys()].filter((name) => name !== entry).sort();
  const load = (name: string): string => {
    if (!names.includes(name)) throw new BuildError(`the bundle has no chunk ${name}`);
    return `__chunk(${names.indexOf(name)})`;
  };
  const convert = (text: string): string => {
    let head = "";
    text = text.replace(BUILTIN_IMPORT, (_, list, id) => {
      head += `${bind(list)}process.getBuiltinModule(${id});`;
      return "";
    });
    for (let found; (found = IMPORT.exec(text)); text = text.slice(found[0].length)) {
      const [, list, name] = found;
      head += `${list ? bind(list) : ""}${load(name)};`;
    }
    return head + text.replace(LAZY_IMPORT, (_, name) => `(async()=>${load(name)})()`)
      .replace(EXPORT, (_, list) => `return{${list.replace(/([^,]+) as ([^,]+)/g, "$2:$1")}}`);
  };
  const main = chunks.get(entry)!;
  const cached = worthCaching(chunks, common);
  const functions = names.map((name) => {
    const body = convert(chunks.get(name)!.replace(SHEBANG, ""));
    return cached.has(name) ? `(function(){${body}})` : `()=>{${body}}`;
  });
  return `${SHEBANG.exec(main)?.[0] ?? ""}${LOADER}const __chunks=[\n${functions.join(",\n")}];\n` +
    convert(main.replace(SHEBANG, ""));
}

function worthCaching(chunks: Chunks, common: readonly string[]): Set<string> {
  const needed = new Set<string>();
  const add = (name: string): void => {
    if (needed.has(name)) return;
    needed.add(name);
    let text = chunks.get(name)!;
    for (let found; (found = IMPORT.exec(text)); text = text.slice(found[0].length)) add(found[2]);
  };
  common.forEach(add);
  const cached = new Set<string>();
  let room = CACHED_BYTES;
  for (const name of needed) {
    const { length } = chunks.get(name)!;
    if (length > room) continue;
    cached.add(name);
    room -= length;
  }
  return cached;
}

function bind(importList: string): string {
  return `const{${importList.replaceAll(" as ", ":")}}=`;
}
