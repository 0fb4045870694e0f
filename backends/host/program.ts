/** Finds the script that a worker thread or a mount's server is started from. */
import { UnsupportedError } from "../../core/fs/errors.ts";
import { host } from "./host.ts";
import { onDeno } from "./node.ts";

/** The name of every worker thread. */
export const WORKER_NAME = "hammerfs-worker";
/** The variable that tells a new process what to mount and serve. */
export const MOUNT_SPEC_VARIABLE = "HAMMERFS_MOUNT_SPEC";

let script = import.meta.url.endsWith("/host/program.ts")
  ? new URL("../helper_main.ts", import.meta.url).href
  : undefined;

/** A bundle has no files but its own, so it must offer itself. */
export function offerScript(url: string): void {
  script ??= url;
}

/** Undefined in a bundle that has not offered itself. */
export function helperScript(): string | undefined {
  return script;
}

/** Under Node, the npm package's command, which runs under Deno. Otherwise undefined. */
export function launcherForNode(): string | undefined {
  return onDeno ? undefined : packagedFile("launcher.js");
}

/** The arguments that make Deno, or our own executable, start a helper process. */
export function helperArguments(): string[] {
  if (Deno.build.standalone) return [];
  const main = script ?? packagedFile("hammerfs.js");
  if (main) return ["run", "-A", "--quiet", "--no-config", "--no-lock", main];
  throw new UnsupportedError(
    "a bundled program must call runAsHelper() when it starts, to be able to mount",
  );
}

/** A file that the npm package has beside its library. Undefined outside that library. */
function packagedFile(name: string): string | undefined {
  const { fileURLToPath } = globalThis.process.getBuiltinModule("node:url");
  const url = new URL(`../${name}`, import.meta.url);
  return url.protocol === "file:" && host.stat(fileURLToPath(url)) ? fileURLToPath(url) : undefined;
}
