import {
  type ExtractOptions,
  extractToDirectory,
  extractToTar,
} from "../../backends/images/extract_image.ts";
import { host } from "../../backends/host/host.ts";
import { InputError } from "../../core/fs/errors.ts";
import { splitPath } from "../../core/fs/names.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { invocation, pause } from "../invocation.ts";
import { parseLocation } from "../location.ts";
import { progress } from "../framework/output.ts";
import { allowedWorkers } from "../workers.ts";
import { damageReporter, warnOfLosses } from "./losses.ts";

export function run(call: Call): Promise<void> {
  const [text, directory] = call.operands;
  const tar = call.value("tar");
  if (call.operands.length + Number(tar !== undefined) !== 2 || !(directory ?? tar)) {
    throw new InputError("extract needs either a directory or --tar FILE");
  }
  if (tar === "-" && host.isTerminal(1)) {
    throw new InputError("--tar - writes to standard output, which is a terminal");
  }
  const location = parseLocation(text);
  return withImages(call, [], async (images) => {
    const { fs, ino, type } = images.resolve(location, { follow: false });
    const show = progress("Extracting");
    const options: ExtractOptions = {
      name: type === "directory" ? undefined : splitPath(location.path)[1],
      protect: location.volumes,
      pause: invocation().served && pause,
      onDamage: damageReporter(text),
      workers: allowedWorkers(),
      onProgress: ({ bytes }) => show(bytes),
    };
    const { losses } = tar === undefined
      ? await extractToDirectory(fs, ino, directory, options)
      : await extractToTar(fs, ino, tar, options);
    warnOfLosses(losses);
  });
}
