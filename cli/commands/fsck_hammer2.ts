/** DragonFly's `fsck_hammer2`. What is verified goes to stdout, and what is wrong with it to stderr. */
import { InputError } from "../../api/base.ts";
import { verifyHammer2, type VerifyReport } from "../../api/inspect.ts";
import { type Command, command, JSON_OPTION } from "../framework/command.ts";
import { print, printError, printJson, progress, shown } from "../framework/output.ts";
import { toStdout } from "./inspect_shared.ts";

export const COMMANDS: readonly Command[] = [
  command({
    name: "fsck_hammer2",
    summary: "Verify the check codes of a HAMMER2 file system",
    description:
      `Verifies each copy of the volume header (a zone) and the blocks that it leads to, as
    far as the first damage. It repairs nothing, and exits with 1 if it finds damage. 'hammerfs
    check' verifies much more, and names the damaged files.`,
    operands: [{ name: "IMAGE", repeats: true, complete: "file", summary: "VOLUME[:VOLUME...]" }],
    options: [
      {
        name: "force",
        short: "f",
        summary: "Go on to the next stage after damage, and look below it",
      },
      { name: "verbose", short: "v", repeats: true, summary: "Print what a damaged block holds" },
      { name: "quiet", short: "q", repeats: true, summary: "Show no progress" },
      { name: "count-empty", short: "e", summary: "Count empty blockrefs too" },
      { name: "best", short: "b", summary: "Verify only the newest zone" },
      { name: "per-pfs", short: "p", summary: "Verify and count each PFS separately" },
      { name: "print-pfs", short: "P", summary: "Only list the PFSs" },
      {
        name: "pfs",
        short: "l",
        value: "NAME[,NAME...]",
        repeats: true,
        summary: "Only these PFSs; implies -p",
      },
      {
        name: "cache",
        short: "c",
        value: "COUNT",
        summary: "Verify only once each shared subtree of at least COUNT blockrefs",
      },
      {
        name: "debug",
        short: "d",
        repeats: true,
        summary: "Trace damage and the cache; twice, every blockref",
      },
      JSON_OPTION,
    ],
    examples: [
      { summary: "Verify an image", command: "hammerfs fsck_hammer2 disk.img" },
      {
        summary: "One PFS, in the newest zone",
        command: "hammerfs fsck_hammer2 -b -l DATA disk.img",
      },
    ],
    compatibility: {
      status: "differs",
      note: `It also verifies SHA192 and refuses unknown check methods and loops. Progress goes to
      stderr, and only on a terminal. There is no 'checkvolu' line, totals are not cut to the
      terminal's width, and -l implies -p.`,
    },
    async run({ operands, options, access }) {
      const { json, cache = "0", pfs } = options;
      if (!/^-?\d+$/.test(cache)) throw new InputError(`-c needs a count, not '${cache}'`);
      const verbosity = options.verbose - options.quiet;
      const names = pfs.flatMap((list) => list.split(",")).filter(Boolean);
      const reports: VerifyReport[] = [];
      for (const [i, image] of operands.entries()) {
        if (operands.length > 1 && !json) {
          print(`${i > 0 ? `${"-".repeat(80)}\n` : ""}${shown(image)}`);
        }
        const report = await verifyHammer2(image, {
          ...access,
          ...!json && { ...toStdout(), onErrorLine: printError },
          onProgress: verbosity < 0 ? undefined : progress(`Verifying ${image}`),
          force: options.force,
          showContents: verbosity > 0,
          countEmpty: options.countEmpty,
          newestOnly: options.best,
          pfs: options.perPfs || pfs.length > 0 ? names : undefined,
          listPfs: options.printPfs,
          cacheFrom: Number(cache),
          trace: options.debug,
        });
        reports.push(report);
        if (!report.clean) break;
      }
      if (json) printJson(reports);
      return reports.every(({ clean }) => clean) ? 0 : 1;
    },
  }),
];
