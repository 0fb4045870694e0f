import { configDirectory } from "../../backends/cluster/config.ts";
import type { Call } from "../framework/command.ts";
import { invocation } from "../invocation.ts";

/** The directory of keys, as this process must name it. */
export function configOf(call: Call): string {
  const user = invocation();
  const given = call.value("config") ?? (user.env("HAMMERFS_CONFIG") || undefined);
  return user.hostPath(configDirectory(given));
}
