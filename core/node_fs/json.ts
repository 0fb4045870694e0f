/** A tree as one object, in the shape that memfs uses. */
import type { Buffer } from "node:buffer";
import { joinPath, splitPath } from "../fs/names.ts";
import { normalizePath } from "../fs/paths.ts";
import { refuseSpecialNames } from "../tree/special_names.ts";
import { isView, toBytes, toOptions, toPath } from "./arguments.ts";
import { constants } from "./constants.ts";
import { makeDirectories } from "./recursive.ts";
import type { System } from "./system.ts";
import type { FileTree, FlatTree } from "./types.ts";

const { O_RDONLY, O_WRONLY, O_CREAT, O_TRUNC } = constants;

/** Adds the files and empty directories at or below `top` to `json`. Nothing else has a form there. */
export function exportTree(
  system: System,
  top: string,
  json: FlatTree<string | Buffer>,
  relative: boolean,
  asBuffer: boolean,
): void {
  top = normalizePath(top);
  // An assignment would lose a file named __proto__.
  const put = (key: string, value: unknown): unknown =>
    Object.defineProperty(json, key, {
      value,
      enumerable: true,
      writable: true,
      configurable: true,
    });
  const visit = (path: string, type: string | undefined): void => {
    const key = relative && path !== top ? path.slice(joinPath(top, "x").length - 1) : path;
    if (type === "file") {
      const file = system.open(path, O_RDONLY);
      const bytes = system.call("read", () => file.readToEnd());
      put(key, asBuffer ? bytes : bytes.toString());
    } else if (type === "directory") {
      const entries = system.list("scandir", path);
      if (entries.length === 0 && path !== "/") put(key, null);
      for (const entry of entries) visit(joinPath(path, entry.name), entry.type);
    }
  };
  visit(top, system.find(top, true)?.type);
}

export function importTree(system: System, tree: FileTree, directory: string): void {
  let made: string | undefined;
  for (const [key, value] of Object.entries(toOptions(tree))) {
    const path = normalizePath(key.startsWith("/") ? toPath(key) : `${directory}/${toPath(key)}`);
    system.call("open", () => refuseSpecialNames(system.fs, key), path);
    if (typeof value === "object" && !isView(value)) {
      makeDirectories(system, path);
      importTree(system, (value ?? {}) as FileTree, path);
      continue;
    }
    const bytes = toBytes(value, "utf8", key);
    const [parent] = splitPath(path);
    if (parent !== made && !system.find(made = parent, true)) makeDirectories(system, parent);
    const file = system.open(path, O_WRONLY | O_CREAT | O_TRUNC);
    system.call("write", () => file.write(bytes), path);
  }
}
