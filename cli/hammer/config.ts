/** The `config` and `viconfig` directives. */
import { host, system } from "../../backends/host/host.ts";
import { closing, temporaryName, writeFully } from "../../backends/host/system.ts";
import { administer } from "../../core/hammer/admin/admin.ts";
import { defaultConfig, parseConfig } from "../../core/hammer/admin/config_text.ts";
import { equalBytes } from "../../core/codec/struct.ts";
import { FsError, HammerfsError, InputError } from "../../core/fs/errors.ts";
import { decodeName, encodeName, joinPath } from "../../core/fs/names.ts";
import { Call } from "../framework/command.ts";
import { invocation, selfCommand } from "../invocation.ts";
import { isInMount, parseLocation } from "../location.ts";
import { describeError, print, printJson, shown, warn } from "../framework/output.ts";
import { temporaryDirectory } from "./running.ts";
import { operandsOrHere, withPfs } from "./targets.ts";

const TEMPLATE =
  `# There is no configuration yet. These are the defaults; take out the # to use one.
${defaultConfig(true).replace(/^#?(?=.)/gm, "#")}`;

export async function config(call: Call): Promise<void> {
  const [text, file] = operandsOrHere(call);
  if (file !== undefined) return await install(call, text, file);
  const found = await read(call, text);
  if (call.has("json")) return printJson({ text: found ?? null });
  if (found === undefined) {
    throw new FsError("ENOENT", "no configuration found; cleanup makes one").during("open", text);
  }
  for (const line of found.replace(/\n$/, "").split("\n")) {
    print(line.split("\t").map(shown).join("\t"));
  }
}

function read(call: Call, text: string): Promise<string | undefined> {
  return withPfs(call, text, false, ({ volume, pfs }) => administer(volume).config(pfs));
}

async function install(call: Call, text: string, file: string): Promise<void> {
  parseLocation(text);
  const source = await invocation().readFile(file);
  let isEmpty: boolean;
  try {
    isEmpty = parseConfig(source).directives.length === 0;
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${file}: ${error.message}`) : error;
  }
  await withPfs(call, text, true, ({ volume, pfs }) => administer(volume).setConfig(pfs, source));
  if (isEmpty) warn("warning: the configuration has no task, so cleanup will do nothing");
}

/** The image is not held open while the editor runs. An edit that is refused is not thrown away. */
export async function viconfig(call: Call): Promise<void> {
  const [text] = operandsOrHere(call);
  const isMounted = isInMount(text);
  const found = isMounted
    ? JSON.parse(await inMount("--json", "--", text)).text
    : await read(call, text);
  const before = encodeName(found ?? TEMPLATE);
  const file = joinPath(temporaryDirectory(), `${temporaryName().replace(/^\./, "")}.conf`);
  closing(system().cwd.open(file, { create: 0o600 }), (draft) => writeFully(draft, before, 0));
  const editor = invocation().env("EDITOR") || invocation().env("VISUAL") || "vi";
  const { code } = await new Deno.Command("sh", { args: ["-c", `${editor} "$1"`, "sh", file] })
    .spawn().status;
  const isSame = equalBytes(host.readFile(file), before);
  if (isSame) system().cwd.unlink(file);
  try {
    if (code !== 0) throw new InputError(`the editor '${editor}' failed with status ${code}`);
    if (isSame) return print("hammer viconfig: no changes were made");
    if (isMounted) await inMount("--", text, file);
    else await install(new Call([], new Map()), text, file);
  } catch (error) {
    if (isSame || !(error instanceof HammerfsError)) throw error;
    const reason = describeError(error).replace(`${file}: `, "");
    throw new InputError(`${reason}; nothing is installed, and the edit is in ${file}`);
  }
  system().cwd.unlink(file);
}

/** The editor cannot run in the server of a mount, so `config` goes there in a process of its own. */
async function inMount(...args: string[]): Promise<string> {
  const { success, stdout, stderr } = await selfCommand(["hammer", "config", ...args]).output();
  if (success) return decodeName(stdout);
  throw new InputError(decodeName(stderr).trim().replace(/^hammerfs: /, ""));
}
