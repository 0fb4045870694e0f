/**
 * Commands that read an image while it is mounted for writing. From outside they would see it change
 * under them, and take that for damage, so they run in its server, between two changes.
 */
import { host } from "../../backends/host/host.ts";
import { mountsOfVolume, type OurMount } from "../../backends/host/mount_table.ts";
import { HammerfsError } from "../../core/fs/errors.ts";
import type { Call } from "../framework/command.ts";
import { warnIfChanging } from "../images.ts";
import { isInMount, type Location, parseUnmounted } from "../location.ts";
import type { Selection } from "../framework/parse.ts";
import { tryToDescribe, tryToReach } from "../../backends/fuse/channel.ts";
import { mountHolding } from "../../backends/host/paths.ts";

/** Those that open the image through `Images`, which borrows the server's volume or else warns. */
const TREE_READERS = ["check", "info", "ls", "cat", "diff", "extract"];
/** Those that read the devices themselves, without a pause. */
const MEDIUM_READERS = [
  ...["show", "blockmap", "checkmap", "show-undo"].map((name) => `hammer ${name}`),
  ...["show", "freemap", "volhdr"].map((name) => `hammer2 ${name}`),
  ...["fsck_hammer2", "repair"],
];
/** Those that read the devices for too long to keep a mount waiting, and are only warned. */
const RESCUERS = ["rescue", "hammer recover", "hammer2 recover"];
/** Paths that mean another file to each process. */
const OWN_FILE = /^\/(dev\/(std|fd\/|tty)|proc\/)/;

/** The mount whose server is to run the command, if it only reads and names a mounted image. */
export async function serverOfImage(
  { words }: Selection,
  call: Call,
): Promise<OurMount | undefined> {
  const name = words.slice(words[0] === "hammerfs" ? 1 : 0).join(" ");
  const texts = [...call.operands, ...call.values("volumes"), ...call.values("tar")];
  if (RESCUERS.includes(name)) texts.flatMap(imageAt).forEach(warnIfChanging);
  const readsMedium = MEDIUM_READERS.includes(name) && (name !== "repair" || call.has("dry-run"));
  if (!readsMedium && !TREE_READERS.includes(name)) return undefined;
  for (const image of (name === "extract" ? texts.slice(0, 1) : texts).flatMap(imageAt)) {
    const needsCaller = call.has("header") || call.has("partition") ||
      texts.some((text) =>
        OWN_FILE.test(text) || ![image.text, "-"].includes(text) && mountHolding(text)
      );
    const mount = needsCaller ? undefined : await writingMount(image);
    if (mount) return mount;
    if (readsMedium) warnIfChanging(image);
  }
  return undefined;
}

/** Any user can make a mount that claims to be of any image, so only our own are believed. */
async function writingMount({ volumes }: Location): Promise<OurMount | undefined> {
  for (const mount of mountsOfVolume(volumes[0]).filter(({ uid }) => uid === host.uid())) {
    const channel = tryToReach(mount);
    channel?.close();
    if (!channel) continue;
    if (mount.options.includes("rw") || (await tryToDescribe(mount))?.isWriting) return mount;
  }
  return undefined;
}

function imageAt(text: string): Location[] {
  try {
    return isInMount(text) ? [] : [parseUnmounted(text)];
  } catch (error) {
    // The command itself says what is wrong with its operand.
    if (error instanceof HammerfsError) return [];
    throw error;
  }
}
