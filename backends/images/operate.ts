/**
 * Runs a library function where its location can be reached. Only a mount's server may touch a
 * mounted volume, so a function that is given a path in a mount is called again in that server, with
 * the same arguments. For any other location it runs in this process.
 *
 * The arguments and the result must therefore be plain data, and the last argument an options
 * object. `../fuse/remote_call.ts` says how callbacks and abort signals are passed.
 */
import { HammerfsError, hasCode } from "../../core/fs/errors.ts";
import { mountsOfVolume, type OurMount, readMountTable } from "../host/mount_table.ts";
import { mountHolding } from "../host/paths.ts";
import { type AccessOptions, serverOf } from "./access.ts";
import { type Images, withImages } from "./images.ts";
import { mountOfLocation, parseUnmounted } from "./location.ts";

/** Paths that mean another file to each process. */
const PER_PROCESS = /^\/(dev\/(std|fd\/|tty)|proc\/)/;

/** One call of a function that takes locations. */
export interface Operation<Args extends readonly unknown[] = readonly unknown[]> {
  /** `AREA.FUNCTION`, by which `../fuse/operations.ts` finds the function. */
  name: string;
  args: readonly [...Args, AccessOptions];
  /** The first of these that lies in a mount decides where it runs. Default: the first argument. */
  locations?: readonly string[];
  /** Tells the mount that a location lies in. Default: `mountOfLocation`. */
  mountOf?: (text: string) => OurMount | undefined;
  /**
   * For a function that never writes to an image. Read from outside, an image that is mounted for
   * writing would change meanwhile and seem damaged, so its server runs the function in that case too.
   */
  onlyReads?: boolean;
  /** The other host paths that the function uses. A server cannot use those inside its own mounts. */
  hostPaths?: readonly string[];
}

/** Runs `body` here, or has a mount's server call the function that `operation` describes. */
export async function operate<T>(
  operation: Operation,
  body: (images: Images) => T | Promise<T>,
): Promise<T> {
  const { name, args } = operation;
  const options = optionsOf(operation);
  const mount = serverOf(options) ? undefined : await serverFor(operation);
  if (!mount) return await withImages(options, body);
  return await (await import("../fuse/remote_call.ts")).callInServer<T>(mount, name, args);
}

/**
 * Like `operate`, for a function whose first argument is one location, or several that may lie in
 * different mounts. It runs once for each series of them in one place, and the results are joined.
 */
export async function operateOnEach<T>(
  operation: Operation<[string | readonly string[], ...unknown[]]>,
  body: (images: Images, locations: readonly string[]) => T[] | Promise<T[]>,
): Promise<T[]> {
  const [given, ...rest] = operation.args;
  const all = [given].flat();
  const options = optionsOf(operation);
  const series = serverOf(options) ? [all] : splitByMount(all, operation.mountOf);
  const results: T[][] = [];
  for (const locations of series) {
    const args: Operation["args"] = [locations, ...rest];
    try {
      results.push(await operate({ ...operation, args }, (images) => body(images, locations)));
    } catch (error) {
      const canGoOn = series.length > 1 && error instanceof HammerfsError;
      if (!options.onError || !canGoOn || hasCode(error, "EPIPE")) throw error;
      options.onError(error);
    }
  }
  return results.flat();
}

function optionsOf({ args }: Operation): AccessOptions {
  return args[args.length - 1] as AccessOptions;
}

function splitByMount(
  locations: readonly string[],
  mountOf: (text: string) => OurMount | undefined = mountOfLocation,
): (readonly string[])[] {
  if (locations.length < 2 || readMountTable().length === 0) return [locations];
  const series: { id: string | undefined; texts: string[] }[] = [];
  for (const text of locations) {
    const [id, last] = [mountOf(text)?.id, series.at(-1)];
    if (last && last.id === id) last.texts.push(text);
    else series.push({ id, texts: [text] });
  }
  return series.map(({ texts }) => texts);
}

async function serverFor(operation: Operation): Promise<OurMount | undefined> {
  if (readMountTable().length === 0) return undefined;
  const { args, mountOf = mountOfLocation, onlyReads, hostPaths = [] } = operation;
  const locations = operation.locations ?? [args[0] as string | string[]].flat();
  for (const text of locations) {
    const mount = mountOf(text);
    if (mount) return mount;
  }
  const { header, partition = [] } = optionsOf(operation);
  if (!onlyReads || header !== undefined || partition.length > 0) return undefined;
  const paths = [...locations, ...hostPaths];
  if (paths.some((path) => PER_PROCESS.test(path))) return undefined;
  for (const text of locations) {
    // An image may be stored in another mount, but never in its own.
    if (paths.some((path) => path !== text && mountHolding(path))) continue;
    for (const mount of mountsOfImage(text)) if (await isOwnWriter(mount)) return mount;
  }
  return undefined;
}

/** A server may write although its mount is read-only, as a slave's is. */
async function isOwnWriter(mount: OurMount): Promise<boolean> {
  if (!(await import("../fuse/remote_call.ts")).isOwnServer(mount)) return false;
  if (mount.options.includes("rw")) return true;
  return (await (await import("../fuse/channel.ts")).tryToDescribe(mount))?.isWriting === true;
}

function mountsOfImage(text: string): OurMount[] {
  try {
    return mountsOfVolume(parseUnmounted(text).volumes[0]);
  } catch (error) {
    // The function itself reports what is wrong with the location.
    if (error instanceof HammerfsError) return [];
    throw error;
  }
}
