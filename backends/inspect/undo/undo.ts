/**
 * Lists and retrieves the earlier versions of files on HAMMER. A history follows the name, so it
 * includes files that were deleted or replaced.
 */
import { FsError, HammerfsError, InputError } from "../../../core/fs/errors.ts";
import { host } from "../../host/host.ts";
import { writeUserFile } from "../../host/user_file.ts";
import { serverOf } from "../../images/access.ts";
import { mountOfFile } from "../../images/location.ts";
import { operateOnEach } from "../../images/operate.ts";
import { fileIdentity } from "../../images/volumes.ts";
import type { HostTarget, PastOptions } from "./file_past.ts";
import type { FileVersions, ListVersionsOptions, RetrieveOptions } from "./options.ts";
import { fillTemplate } from "./output.ts";

/** Lists the versions of each name, as `undo -i` does. */
export function listVersions(
  locations: readonly string[],
  options: ListVersionsOptions = {},
): Promise<FileVersions[]> {
  return operateOnEach(
    { name: "inspect.listVersions", args: [locations, options], mountOf: mountOfFile },
    async (images, texts) => {
      const { FilePast } = await import("./file_past.ts");
      const located = new Map(texts.map((text) => [text, images.locate(text)]));
      return await images.each(
        texts,
        (text) => new FilePast(images, located.get(text)!).describe(options.stat ?? true),
      );
    },
  );
}

/** Retrieves earlier versions of files, or diffs between versions of files or directories. */
export async function retrieveVersions(
  locations: readonly string[],
  options: RetrieveOptions,
): Promise<void> {
  const all = serverOf(options)
    ? options as PastOptions
    : { ...options, writeFile: hostWriter(locations, options) };
  await operateOnEach(
    { name: "inspect.retrieveVersions", args: [locations, all], mountOf: mountOfFile },
    async (images, texts) => {
      const { FilePast } = await import("./file_past.ts");
      const located = new Map(texts.map((text) => [text, images.locate(text)]));
      const volumes = [...located.values()].flatMap(({ volumes }) => volumes);
      for (const location of all.beside && all.output === undefined ? located.values() : []) {
        if (location.mountPoint === undefined) images.allowWriting(location);
      }
      return await images.each(
        texts,
        (text) => new FilePast(images, located.get(text)!).retrieve(all, volumes),
      );
    },
  );
}

/** Host files are written by the caller's process, even if a mount's server reads the versions. */
function hostWriter(
  locations: readonly string[],
  { output, beside, all }: RetrieveOptions,
): PastOptions["writeFile"] {
  if (output === undefined && !beside) return undefined;
  const isTemplate = locations.length > 1;
  if (output !== undefined && isTemplate) fillTemplate(output, "");
  // Another user's server could have this process overwrite files of its choosing.
  const isForeign = (text: string): boolean =>
    (mountOfFile(text)?.uid ?? host.uid()) !== host.uid();
  const hasForeignMount = locations.some(isForeign);

  function pathOf({ location, name, index, volumes }: HostTarget): string {
    const number = `${index}`.padStart(4, "0");
    if (output === undefined) return `${location.replace(/\/+$/, "")}.undo.${number}`;
    const path = (isTemplate ? fillTemplate(output, name) : output) + (all ? `.${number}` : "");
    if (volumes.some((volume) => isSameFile(path, volume))) {
      throw new InputError(`-o ${path} would overwrite the file system`);
    }
    return path;
  }

  return (target, bytes, isFirst) => {
    try {
      const path = pathOf(target);
      if (hasForeignMount) {
        throw new FsError("EPERM", "is not lent to another user's mount; run this as its owner")
          .during("open", path);
      }
      return void writeUserFile(path, bytes, isFirst ? "create" : "append");
    } catch (error) {
      if (error instanceof HammerfsError) return error;
      throw error;
    }
  };
}

function isSameFile(path: string, volume: string): boolean {
  try {
    return fileIdentity(path) === fileIdentity(volume);
  } catch (error) {
    // Opening the path will say what is wrong with it.
    if (error instanceof FsError) return false;
    throw error;
  }
}
