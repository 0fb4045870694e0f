/** The start of the threads and processes that the library runs beside a program. */
import { host } from "./host/host.ts";
import { onDeno } from "./host/node.ts";
import { MOUNT_SPEC_VARIABLE, offerScript, WORKER_NAME } from "./host/program.ts";

/**
 * For a Deno program that is bundled or compiled together with this library, to call before anything
 * else. The library can then start worker threads and mount servers from the program's own file.
 * Returns true if this thread or process is one of those, in which case the program must do no more.
 */
export async function runAsHelper(): Promise<boolean> {
  if (!onDeno) return false;
  if (globalThis.name === WORKER_NAME) {
    // Deno drops a message that arrives while nothing listens, so this comes before any waiting.
    const sent = new Promise<MessageEvent>((resolve) =>
      addEventListener("message", (event) => resolve(event as MessageEvent))
    );
    const { runJob } = await import("./workers/worker.ts");
    // The job arrives only once the program's script has been evaluated, so it is not awaited.
    sent.then(({ data }) => runJob(data));
    return true;
  }
  offerScript(Deno.mainModule);
  const spec = host.env(MOUNT_SPEC_VARIABLE);
  if (!spec) return false;
  return host.exit(await (await import("./fuse/serve.ts")).serveInBackground(JSON.parse(spec)));
}
