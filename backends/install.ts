/** Puts links to the running program, and its manual pages, into directories of the host. */
import { InputError } from "../core/fs/errors.ts";
import { decodeName, encodeName, joinPath } from "../core/fs/names.ts";
import { host, type HostStat, system } from "./host/host.ts";
import { onDeno, onWindows } from "./host/node.ts";
import { splitHostPath, StagedFile } from "./host/staging.ts";
import { closing, temporaryName, writeFully } from "./host/system.ts";

/** What goes under one name: a symlink to a program, or the text of a script. */
type Link = { path: string; program: string } | { path: string; script: string };

/**
 * Makes the running program available in a directory under each of the names, and returns the paths
 * that it made. Without `force`, it makes none if another file has one of the names.
 */
export async function linkProgram(
  directory: string,
  names: readonly string[],
  { force }: { force?: boolean } = {},
): Promise<string[]> {
  const missing = names.map((name) => linkFor(directory, name)).filter((link) => !isInPlace(link));
  for (const { path } of missing) {
    const type = host.lstat(path)?.type;
    if (type === "directory") throw new InputError(`${path} is a directory`);
    if (type && !force) throw new InputError(`${path} exists; --force replaces it`);
  }
  await makeDirectories(directory);
  for (const link of missing) put(link, directory);
  return missing.map(({ path }) => path);
}

/** Replaces a file in one step, or makes it with the directories that lead to it. */
export async function installFile(path: string, bytes: Uint8Array): Promise<void> {
  await makeDirectories(splitHostPath(path)[0]);
  closing(new StagedFile(path), (staged) => {
    writeFully(staged.file, bytes);
    staged.publish({ replace: true, sync: false });
  });
}

async function makeDirectories(path: string): Promise<void> {
  (await import("./images/extract_image.ts")).makeDirectories(path);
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
  const words = startingWords().map((word) => `'${word.replaceAll("'", `'\\''`)}'`);
  return { path, script: `#!/bin/sh\nexec ${words.join(" ")} ${name} "$@"\n` };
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

/** The program itself counts as being in place, so it is never replaced by a link to itself. */
function isInPlace(link: Link): boolean {
  const found = host.stat(link.path);
  if ("program" in link) return isSameFile(found, host.stat(link.program));
  return found?.size === encodeName(link.script).length &&
    decodeName(host.readFile(link.path)) === link.script;
}

function isSameFile(a: HostStat | undefined, b: HostStat | undefined): boolean {
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}

/** The link is made under another name first, so that an old symlink is not written through. */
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
