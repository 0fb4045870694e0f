/** Reads the contents of files by their locations. */
import { MiB } from "../../core/base/size.ts";
import { FsError } from "../../core/fs/errors.ts";
import type { AccessOptions } from "../images/access.ts";
import { operateOnEach } from "../images/operate.ts";

/** The options of `readFiles`. */
export interface ReadFilesOptions extends AccessOptions {
  /** Gets the bytes in order, a piece at a time. A piece is valid only during the call. */
  onData: (bytes: Uint8Array) => void;
}

/** Reads regular files one after another, in memory that does not depend on their size. */
export async function readFiles(
  locations: string | readonly string[],
  options: ReadFilesOptions,
): Promise<void> {
  const buffer = new Uint8Array(MiB);
  await operateOnEach(
    { name: "files.readFiles", args: [locations, options], onlyReads: true },
    (images, texts) =>
      images.each(texts, async (text) => {
        const { fs, ino, type } = images.resolve(images.locate(text));
        if (type === "directory") throw new FsError("EISDIR", "is a directory");
        if (type !== "file") throw new FsError("EINVAL", "not a regular file");
        for (let offset = 0, length; (length = fs.read(ino, offset, buffer)); offset += length) {
          options.onData(buffer.subarray(0, length));
          await images.pause();
        }
      }),
  );
}
