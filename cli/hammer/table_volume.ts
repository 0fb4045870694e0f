/** The rows of the directives about a whole file system and its volumes. */
import type { Command } from "../command.ts";
import { planned } from "./options.ts";

export const VOLUME_DIRECTIVES: readonly Command[] = [
  ...planned({
    "version-upgrade": "Move a file system to a later version",
    "volume-add": "Add a volume",
    expand: "Add a volume, as the first releases did",
    "volume-del": "Empty a volume and remove it",
    "volume-list": "List the volumes, one on a line",
    "volume-blkdevs": "List the volumes, joined by colons",
    strip: "Destroy a file system's headers and metadata",
  }),
];
