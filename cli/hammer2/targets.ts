/** How a directive finds the file system that it acts on. */
import { InputError, UnsupportedError } from "../../core/fs/errors.ts";
import type { Hammer2FileSystem } from "../../core/hammer2/filesystem.ts";
import { Hammer2Volume } from "../../core/hammer2/volume.ts";
import type { Call } from "../framework/command.ts";
import { type Images, withImages } from "../images.ts";
import { isInMount, type Location, parseFileLocation, parseLocation } from "../location.ts";
import { onEveryMount } from "../mount/handover.ts";
import { attempt, print, printJson, reportError, shown } from "../framework/output.ts";

/** A location in an open HAMMER2 image. */
export class Target {
  readonly text: string;
  readonly #images: Images;
  readonly #location: Location;

  constructor(images: Images, location: Location) {
    this.text = location.text;
    this.#images = images;
    this.#location = location;
  }

  /** Any location in an image selects the whole of it, but must exist. */
  volume(): Hammer2Volume {
    if (this.#location.pfs !== undefined || this.#location.path !== "/") this.file();
    return this.#open();
  }

  file(): { fs: Hammer2FileSystem; ino: number; type: string } {
    return { ...this.#images.resolve(this.#location), fs: this.#mount() };
  }

  entry(): { fs: Hammer2FileSystem; directory: number; name: string } {
    return { ...this.#images.resolveParent(this.#location), fs: this.#mount() };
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
    return this.#open().mount(this.#location.pfs);
  }

  #open(): Hammer2Volume {
    const volume = this.#images.volume(this.#location);
    if (volume instanceof Hammer2Volume) return volume;
    throw new UnsupportedError("not a HAMMER2 file system");
  }
}

/** The locations given, or else the one that -s selects, or else a mounted working directory. */
export function selected(call: Call, given: readonly string[] = []): readonly string[] {
  if (given.length > 0) return given;
  const location = call.value("select");
  if (location !== undefined) return [location];
  if (isInMount(".")) return ["."];
  throw new InputError("this directive needs an image; name one with -s IMAGE");
}

/** Like `selected`, but without a location it is run on every mounted file system. */
export function selectedOrMounted(call: Call): readonly string[] {
  if (call.operands.length > 0 || call.has("select")) return selected(call, call.operands);
  return onEveryMount("hammer2", "name one with -s IMAGE");
}

const aboutFiles = new WeakSet<Call>();

/** Marks a directive whose operands are single files, even those that hold an image in a mount. */
export function onFiles(call: Call): Call {
  aboutFiles.add(call);
  return call;
}

/** Acts on each location in turn. One that fails is reported, and does not stop the rest. */
export async function eachTarget(
  call: Call,
  texts: readonly string[],
  access: "read" | "write",
  action: (target: Target) => void | Promise<void>,
): Promise<void> {
  const parse = aboutFiles.has(call) ? parseFileLocation : parseLocation;
  const locations: Location[] = [];
  for (const text of texts) attempt(text, () => locations.push(parse(text)));
  await withImages(call, access === "write" ? locations : [], async (images) => {
    for (const location of locations) {
      try {
        await action(new Target(images, location));
      } catch (error) {
        reportError(error, location.text);
      }
    }
  });
}

/**
 * Gathers one result for each location. With --json they are printed as an array, and otherwise as
 * the `lines` of each, with `between` them if it is given.
 */
export async function report<Result extends object>(
  call: Call,
  texts: readonly string[],
  access: "read" | "write",
  action: (target: Target) => Result | Promise<Result>,
  lines: (result: Result, text: string) => string[],
  between?: string,
): Promise<void> {
  const results: object[] = [];
  await eachTarget(call, texts, access, async (target) => {
    const result = await action(target);
    const isFirst = results.push({ location: target.text, ...result }) === 1;
    if (call.has("json")) return;
    if (!isFirst && between !== undefined) print(between);
    for (const line of lines(result, target.text)) {
      if (access === "write") confirm(call, line);
      else print(shown(line));
    }
  });
  if (call.has("json")) printJson(results);
}

/** Says what was done, unless -q is given. Only the tabs that DragonFly prints stay unescaped. */
export function confirm(call: Call, ...columns: string[]): void {
  if (!call.has("quiet")) print(columns.map(shown).join("\t"));
}
