/** The directives for the RSA keys by which cluster nodes know each other. */
import { process } from "../../../api/base.ts";
import { filterRsa, initKeys } from "../../../api/hammer2.ts";
import { type Command, command } from "../../framework/command.ts";
import { differs, quiet } from "../../framework/directives.ts";
import { write } from "../../framework/output.ts";
import { CONFIG, ENVIRONMENT } from "./options.ts";
import { say } from "./report.ts";

function rsaFilter(name: string, verb: string, key: string): Command {
  return command({
    name,
    summary: `${verb} standard input with raw RSA, to debug keys`,
    description: `Each block of the key's size goes through each key in turn, and the last is filled
      with zeros. There is no padding, so this protects nothing.`,
    operands: [{
      name: "KEY",
      optional: true,
      repeats: true,
      complete: "file",
      summary: `A .pub or .prv file (default: this node's ${key})`,
    }],
    options: [CONFIG],
    environment: ENVIRONMENT,
    examples: [{
      summary: "There and back",
      command: "hammerfs hammer2 rsainit keys && echo hello | " +
        "hammerfs hammer2 rsaenc keys/rsa.pub | hammerfs hammer2 rsadec keys/rsa.prv | head -1",
    }],
    compatibility: differs("A block that is too large for the key is an error."),
    run: ({ options: { config }, operands: keys }) =>
      filterRsa(name === "rsaenc" ? "encrypt" : "decrypt", {
        config,
        keys,
        read: (into) => process.read(into),
        onData: write,
      }),
  });
}

export const COMMANDS: readonly Command[] = [
  command({
    name: "rsainit",
    summary: "Create this node's key pair",
    description: `Makes the directory, its remote folder, and whichever of rsa.prv and rsa.pub is
      missing. A private key is never replaced.`,
    operands: [{
      name: "DIR",
      optional: true,
      complete: "directory",
      summary: "The same as --config",
    }],
    options: [CONFIG, quiet()],
    environment: ENVIRONMENT,
    examples: [{ summary: "In a directory of your own", command: "hammerfs hammer2 rsainit keys" }],
    compatibility: differs("It needs no openssl, and the private key has mode 600, not 400."),
    run({ options, operands: [directory = options.config] }) {
      const written = initKeys(directory);
      for (const path of written) say(options, `hammer2 rsainit: created ${path}`);
      if (written.length === 0) say(options, "hammer2 rsainit: both keys already exist");
    },
  }),
  rsaFilter("rsaenc", "Encrypt", "rsa.pub"),
  rsaFilter("rsadec", "Decrypt", "rsa.prv"),
];
