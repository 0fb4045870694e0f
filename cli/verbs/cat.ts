import { FsError } from "../../core/fs/errors.ts";
import { MiB } from "../../core/base/size.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { pause } from "../invocation.ts";
import { parseLocation } from "../location.ts";
import { reportError, write } from "../framework/output.ts";

export function run(call: Call): Promise<void> {
  const buffer = new Uint8Array(MiB);
  return withImages(call, [], async (images) => {
    for (const text of call.operands) {
      try {
        const { fs, ino, type } = images.resolve(parseLocation(text));
        if (type === "directory") throw new FsError("EISDIR", "is a directory");
        if (type !== "file") throw new FsError("EINVAL", "not a regular file");
        for (let offset = 0, length; (length = fs.read(ino, offset, buffer)); offset += length) {
          write(buffer.subarray(0, length));
          await pause();
        }
      } catch (error) {
        reportError(error, text);
      }
    }
  });
}
