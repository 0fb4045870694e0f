/**
 * Node's built-in modules, loaded on first use. Under Deno each costs about as much as starting
 * the process, and most commands need none of them.
 */
interface Builtins {
  "node:crypto": typeof import("node:crypto");
  "node:readline": typeof import("node:readline");
  "node:stream": typeof import("node:stream");
  "node:zlib": typeof import("node:zlib");
}

export function builtin<Id extends keyof Builtins>(id: Id): Builtins[Id] {
  return globalThis.process.getBuiltinModule(id) as Builtins[Id];
}
