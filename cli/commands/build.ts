/** The `build` command. */
import { escapeName, type FormatName, formatSize, InputError, process } from "../../api/base.ts";
import { build, parseManifest } from "../../api/build.ts";
import { type Command, command, JSON_OPTION, WRITE_OPTIONS } from "../framework/command.ts";
import { overwritePrompt } from "../framework/input.ts";
import { print, printJson, progress } from "../framework/output.ts";
import { allowedWorkers } from "../framework/workers.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "build",
    summary: "Build an image from a directory, a tar or another image",
    description: `Needs no root. The image is sparse, and appears only when it is complete. Without
      --from, the file system is empty; several are merged in order, and the later wins. With
      --partition, it fills that partition of an existing disk.

      Refuses a target that is mounted or in use, and asks before it overwrites one that is not
      blank; without a terminal to ask at, that needs --force.`,
    operands: [{
      name: "IMAGE",
      complete: "file",
      summary: "The file to create or a block device; several as VOLUME:VOLUME",
    }],
    options: [
      {
        name: "from",
        value: "SOURCE",
        complete: "file",
        repeats: true,
        summary: "A directory, a tar (plain or gzip), - for a tar on stdin, or a location",
      },
      {
        name: "type",
        value: "TYPE",
        complete: ["hammer2", "hammer"],
        summary: "hammer2 (the default) or hammer",
      },
      {
        name: "size",
        value: "SIZE",
        summary: "Such as 512m, or 1G,2G for two volumes (default: enough, with room to spare)",
      },
      {
        name: "label",
        value: "NAME",
        summary: "The name of the PFS, and of a HAMMER file system (default: DATA)",
      },
      {
        name: "compress",
        value: "MODE[:LEVEL]",
        complete: ["none", "autozero", "lz4", "zlib"],
        summary: "HAMMER2: none, autozero, lz4 (the default), zlib or zlib:LEVEL",
      },
      {
        name: "check",
        value: "CODE",
        complete: ["disabled", "crc32", "xxhash64", "sha192"],
        summary: "HAMMER2: disabled, crc32, xxhash64 (the default) or sha192",
      },
      { name: "owner", value: "UID:GID", summary: "Give every file this owner and group" },
      {
        name: "manifest",
        value: "MTREE",
        complete: "file",
        summary: "Set owners and modes and add device nodes from an mtree file",
      },
      { name: "uuid", value: "UUID", summary: "The file system's UUID" },
      {
        name: "format-version",
        value: "N",
        summary: "The on-disk version: 1 or 2, or for HAMMER 1 to 7 (default: the newest)",
      },
      {
        name: "undo-size",
        value: "SIZE",
        summary: "HAMMER: the size of the UNDO FIFO; DragonFly wants at least 512m",
      },
      {
        name: "partition-table",
        value: "TYPE",
        choices: ["gpt"],
        summary: "Make a whole disk with one partition; --size is then the disk's",
      },
      {
        name: "sector-size",
        value: "BYTES",
        choices: ["512", "4096"],
        summary: "For the partition table; by default the device's, or 512",
      },
      {
        name: "sparse-directory",
        summary: "Store the image as a directory of chunks, for stores that lose holes",
      },
      { name: "force", short: "f", summary: "Replace an existing file system or other data" },
      { name: "no-sync", summary: "Do not wait for the image to reach the disk" },
      ...WRITE_OPTIONS,
      JSON_OPTION,
    ],
    environment: [{
      name: "SOURCE_DATE_EPOCH",
      summary: "Clamp newer times to this one, and make equal input give an identical image",
    }],
    examples: [
      { summary: "From a directory", command: "hammerfs build disk.img --from rootfs" },
      {
        summary: "From a tar on stdin, with everything owned by root",
        command: "tar -C rootfs -cf - . | hammerfs build root.img --from - --owner 0:0",
      },
      {
        summary: "A HAMMER disk for a virtual machine",
        command:
          "hammerfs build vm.img --from rootfs --type hammer --size 20G --partition-table gpt",
      },
    ],
    async run({ operands: [image], options, access }): Promise<void> {
      const { json, noSync, formatVersion, manifest, ...sameNames } = options;
      const type = options.type?.toLowerCase() as FormatName | undefined;
      if (manifest === "-" && options.from.includes("-")) {
        throw new InputError("--from and --manifest cannot both be standard input");
      }
      if (formatVersion !== undefined && !/^\d+$/.test(formatVersion)) {
        throw new InputError(`'${formatVersion}' is not a version number`);
      }
      if (options.undoSize !== undefined && type !== "hammer") {
        throw new InputError("--undo-size is only for --type hammer");
      }
      if (options.from.includes("-") && process.isTerminal(0)) {
        throw new InputError("--from - reads a tar from standard input, which is a terminal");
      }
      const show = progress("Building");
      const report = await build(image, {
        ...sameNames,
        ...access,
        type,
        version: formatVersion === undefined ? undefined : Number(formatVersion),
        size: options.size?.split(","),
        manifest: manifest === undefined ? undefined : parseManifest(
          process.readFile(manifest),
          manifest === "-" ? "standard input" : manifest,
        ),
        sourceDateEpoch: process.env("SOURCE_DATE_EPOCH") || undefined,
        sectorSize: Number(options.sectorSize) || undefined,
        confirm: overwritePrompt(),
        sync: !noSync,
        workers: allowedWorkers(),
        onProgress: ({ bytes }) => show(bytes),
      });
      if (json) return printJson(report);
      const { size, capacity, free } = report.info;
      print(
        `${escapeName(image)}: ${formatSize(size)}, ${formatSize(capacity - free)} used, ` +
          `${formatSize(free)} free`,
      );
    },
  }),
];
