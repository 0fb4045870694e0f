/** What a worker thread or a mount's server runs when the library is loaded from its sources. */
import { runAsHelper } from "./helper.ts";

await runAsHelper();
