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

/** A file that the npm package has beside its library, such as the command's launcher. */
export function packagedFile(name: string): string {
  const { fileURLToPath } = globalThis.process.getBuiltinModule("node:url");
  const url = new URL(`../${name}`, import.meta.url);
  if (url.protocol === "file:" && host.stat(fileURLToPath(url))) return fileURLToPath(url);
  throw new UnsupportedError(
    onDeno
      ? "a bundled program must call runAsHelper() when it starts, to be able to mount"
      : "under Node, mounting needs the command that the npm package installs",
  );
}

/** The arguments that make Deno, or our own executable, start a helper process. */
export function helperArguments(): string[] {
  if (Deno.build.standalone) return [];
  return [
    "run",
    "-A",
    "--quiet",
    "--no-config",
    "--no-lock",
    script ?? packagedFile("hammerfs.js"),
  ];
}
