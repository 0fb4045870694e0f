/** Reads, replaces and edits the configuration that `cleanup` goes by. Each PFS has its own. */
import { equalBytes } from "../../../core/codec/struct.ts";
import { describeError, HammerfsError, InputError } from "../../../core/fs/errors.ts";
import { decodeName, encodeName, joinPath } from "../../../core/fs/names.ts";
import { defaultConfig, parseConfig } from "../../../core/hammer/admin/config_text.ts";
import { host, system } from "../../host/host.ts";
import { closing, temporaryName, writeFully } from "../../host/system.ts";
import type { AccessOptions } from "../../images/access.ts";
import { temporaryDirectory } from "./administer.ts";
import { storeOf } from "./snapshots.ts";
import { checkLocation, operateOnPfs } from "./targets.ts";

const TEMPLATE =
  `# There is no configuration yet. These are the defaults; take out the # to use one.
${defaultConfig(true).replace(/^#?(?=.)/gm, "#")}`;

/** The text of a PFS's configuration. Undefined if it has none yet. */
export function readConfig(
  location: string,
  options: AccessOptions = {},
): Promise<string | undefined> {
  const operation = { name: "hammer.readConfig", args: [location, options] } as const;
  return operateOnPfs(operation, "read", ({ volume, pfs }) => {
    const bytes = storeOf(volume, pfs).config();
    return bytes && decodeName(bytes);
  });
}

/** Replaces a PFS's configuration. Refuses a text that has a bad line, and names the line. */
export function writeConfig(
  location: string,
  text: string | Uint8Array,
  options: AccessOptions = {},
): Promise<void> {
  const operation = { name: "hammer.writeConfig", args: [location, text, options] } as const;
  return operateOnPfs(operation, "write", ({ volume, pfs }) => {
    const config = parseConfig(text);
    storeOf(volume, pfs).saveConfig(config);
    volume.commit();
    if (config.directives.length > 0) return;
    options.onWarning?.("the configuration has no task, so cleanup will do nothing");
  });
}

/** Like `writeConfig`, with the text of a host file. "-" is standard input. */
export async function installConfig(
  location: string,
  file: string,
  options: AccessOptions = {},
): Promise<void> {
  checkLocation(location, options);
  const text = host.readFile(file);
  try {
    parseConfig(text);
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${file}: ${error.message}`) : error;
  }
  await writeConfig(location, text, options);
}

/**
 * Puts the configuration in a temporary file, lets `edit` change that, and installs the result. The
 * image is not open meanwhile. If the result is refused, the file is kept and the error names it.
 * Returns whether anything was changed.
 */
export async function editConfig(
  location: string,
  edit: (file: string) => Promise<void>,
  options: AccessOptions = {},
): Promise<boolean> {
  const before = encodeName(await readConfig(location, options) ?? TEMPLATE);
  const file = joinPath(temporaryDirectory(), `${temporaryName().replace(/^\./, "")}.conf`);
  closing(system().cwd.open(file, { create: 0o600 }), (draft) => writeFully(draft, before, 0));
  const [outcome] = await Promise.allSettled([edit(file)]);
  const after = host.readFile(file);
  const isChanged = !equalBytes(after, before);
  if (!isChanged) system().cwd.unlink(file);
  try {
    if (outcome.status === "rejected") throw outcome.reason;
    if (!isChanged) return false;
    await writeConfig(location, after, options);
  } catch (error) {
    if (!isChanged || !(error instanceof HammerfsError)) throw error;
    throw new InputError(
      `${describeError(error)}; nothing is installed, and the edit is in ${file}`,
    );
  }
  system().cwd.unlink(file);
  return true;
}
