/** The rows of the directives for clusters. */
import type { Command } from "../command.ts";
import { planned } from "../hammer/options.ts";

export const SERVICE_DIRECTIVES: readonly Command[] = planned({
  service: "Start the cluster service",
  leaf: "Start a PFS leaf service",
  shell: "Open a debug shell to a cluster service",
  debugspan: "Connect to a cluster service and trace its spans",
  rsainit: "Create a key pair for the cluster protocol",
  rsaenc: "Encrypt with a cluster public key",
  rsadec: "Decrypt with a cluster private key",
});
