/**
 * Joins the chunks of a split bundle into one file, in which each is a function that runs on first
 * use. V8 then compiles only the chunks that a command needs; a plain bundle's every declaration
 * costs time at each start.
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

export function link(chunks: ReadonlyMap<string, string>, entry: string): string {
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
  const functions = names.map((name) => `()=>{${convert(chunks.get(name)!.replace(SHEBANG, ""))}}`);
  return `${SHEBANG.exec(main)?.[0] ?? ""}${LOADER}const __chunks=[\n${functions.join(",\n")}];\n` +
    convert(main.replace(SHEBANG, ""));
}

function bind(importList: string): string {
  return `const{${importList.replaceAll(" as ", ":")}}=`;
}
