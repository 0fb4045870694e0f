/** Finds the HAMMER2 file system, PFS or file that a location names. */
import { InputError, UnsupportedError } from "../../../core/fs/errors.ts";
import type { FileType } from "../../../core/fs/filesystem.ts";
import type { Hammer2FileSystem } from "../../../core/hammer2/filesystem.ts";
import { Hammer2Volume } from "../../../core/hammer2/volume.ts";
import type { AccessOptions, Location } from "../../images/access.ts";
import type { Images } from "../../images/images.ts";
import { operate, operateOnEach, type Operation } from "../../images/operate.ts";

/** A result for one of several locations. */
export interface Located {
  /** The location, as it was given. */
  location: string;
}

/** The options of a function that gives a result for each of several locations. */
export interface EachOptions<Result> extends AccessOptions {
  /** Gets each result as soon as it is known. */
  onResult?: (result: Result) => void;
}

/** A location in a HAMMER2 file system, which is opened on first use. */
export class Target {
  readonly images: Images;
  readonly location: Location;

  constructor(images: Images, location: Location) {
    this.images = images;
    this.location = location;
  }

  /** The whole file system. Any location in it will do, but must exist. */
  volume(): Hammer2Volume {
    if (this.location.pfs !== undefined || this.location.path !== "/") this.file();
    return this.#open();
  }

  file(): { fs: Hammer2FileSystem; ino: number; type: FileType } {
    return { ...this.images.resolve(this.location), fs: this.#mount() };
  }

  /** The directory and the name of an entry, whose inode is not read. */
  entry(): { fs: Hammer2FileSystem; directory: number; name: string } {
    return { ...this.images.resolveParent(this.location), fs: this.#mount() };
  }

  /** Where no PFS is named and none is the default, LOCAL stands for the file system. */
  pfsName(): string {
    try {
      return this.#mount().name;
    } catch (error) {
      if (error instanceof InputError) return "LOCAL";
      throw error;
    }
  }

  #mount(): Hammer2FileSystem {
    return this.#open().mount(this.location.pfs);
  }

  #open(): Hammer2Volume {
    const volume = this.images.volume(this.location);
    if (volume instanceof Hammer2Volume) return volume;
    throw new UnsupportedError("not a HAMMER2 file system");
  }
}

/** Like `operate`, with the location that is the function's first argument made ready. */
export function withTarget<Result>(
  operation: Operation<[string, ...unknown[]]>,
  access: "read" | "write",
  action: (target: Target) => Result | Promise<Result>,
): Promise<Result> {
  const [text] = operation.args;
  return operate(operation, (images) => action(new Target(images, images.locate(text, access))));
}

/** Like `withTarget`, for each of several locations. Those that fail go to `onError`. */
export function withEachTarget<Result extends object>(
  operation: Operation<[string | readonly string[], ...unknown[]]>,
  access: "read" | "write",
  action: (target: Target) => Result | Promise<Result>,
): Promise<(Located & Result)[]> {
  return operateOnEach(operation, async (images, texts) => {
    const { onResult }: EachOptions<Located & Result> = images.options;
    const results: (Located & Result)[] = [];
    for (const location of await images.each(texts, (text) => images.locate(text, access))) {
      try {
        const result = { location: location.text, ...await action(new Target(images, location)) };
        results.push(result);
        onResult?.(result);
      } catch (error) {
        images.report(error, location.text);
      }
    }
    return results;
  });
}
