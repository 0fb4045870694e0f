import { makeDirectories } from "../../backends/images/extract_image.ts";
import { host, type HostStat, system } from "../../backends/host/host.ts";
import { onDeno, onWindows } from "../../backends/host/node.ts";
import { splitHostPath } from "../../backends/host/staging.ts";
import { closing, temporaryName, writeFully } from "../../backends/host/system.ts";
import { InputError } from "../../core/fs/errors.ts";
import { decodeName, encodeName, joinPath } from "../../core/fs/names.ts";
import type { Call } from "../framework/command.ts";
import { quote } from "../framework/generate/rows.ts";
import { print, shown } from "../framework/output.ts";
import { HAMMERFS as ROOT } from "../commands/hammerfs.ts";
import { loadAll, programsOf } from "../framework/command.ts";

/** What goes under a tool's name: a symlink to a program, or the text of a script. */
type Link = { path: string; program: string } | { path: string; script: string };

export async function run(call: Call): Promise<void> {
  const HAMMERFS = await loadAll(ROOT);
  const TOOLS = programsOf(HAMMERFS);
  const [directory] = call.operands;
  const missing = TOOLS.map(({ name }) => linkFor(directory, name)).filter((l) => !isInPlace(l));
  for (const { path } of missing) {
    const type = host.lstat(path)?.type;
    if (type === "directory") throw new InputError(`${path} is a directory`);
    if (type && !call.has("force")) throw new InputError(`${path} exists; --force replaces it`);
  }
  makeDirectories(directory);
  for (const link of missing) {
    put(link, directory);
    if (call.has("verbose")) print(shown(link.path));
  }
}

function linkFor(directory: string, name: string): Link {
  const path = joinPath(directory, name);
  // Only an administrator may make symlinks on Windows.
  if (onWindows()) {
    const words = startingWords().map((word) => `"${word.replaceAll("%", "%%")}"`);
    return { path: `${path}.cmd`, script: `@${words.join(" ")} ${name} %*\r\n` };
  }
  const program = programThatKnowsItsName();
  if (program) return { path, program };
  return { path, script: `#!/bin/sh\nexec ${startingWords().map(quote).join(" ")} ${name} "$@"\n` };
}

/** The executable, or the launcher that started us. A script that Deno runs is told no name. */
function programThatKnowsItsName(): string | undefined {
  if (onDeno && Deno.build.standalone) return Deno.execPath();
  const launcher = host.env("HAMMERFS_ARGV0");
  return launcher?.startsWith("/") && host.stat(launcher)?.type === "file" ? launcher : undefined;
}

function startingWords(): string[] {
  if (!onDeno) return globalThis.process.argv.slice(0, 2);
  const script = ["run", "--allow-all", "--no-config", "--no-lock", Deno.mainModule];
  return [Deno.execPath(), ...Deno.build.standalone ? [] : script];
}

/** This also spares the program itself, should it have a tool's name. */
function isInPlace(link: Link): boolean {
  const found = host.stat(link.path);
  if ("program" in link) return isSameFile(found, host.stat(link.program));
  return found?.size === encodeName(link.script).length &&
    decodeName(host.readFile(link.path)) === link.script;
}

function isSameFile(a: HostStat | undefined, b: HostStat | undefined): boolean {
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}

/** By way of another name, so that an old symlink is replaced and not written through. */
function put(link: Link, directory: string): void {
  const { cwd } = system();
  const temporary = joinPath(directory, temporaryName());
  try {
    if ("program" in link) {
      // Links beside the program are relative, so that the directory can move.
      const [home, name] = splitHostPath(link.program);
      const isBeside = isSameFile(host.stat(home), host.stat(directory));
      cwd.symlink(temporary, isBeside ? name : link.program);
    } else {
      const file = cwd.open(temporary, { create: 0o777 });
      closing(file, () => writeFully(file, encodeName(link.script)));
    }
    cwd.rename(temporary, link.path);
  } catch (error) {
    if (host.lstat(temporary)) cwd.unlink(temporary);
    throw Object.assign(error as Error, { path: link.path });
  }
}
