/** The `diff` command. */
import { describeError } from "../../api/base.ts";
import { compare, type Difference } from "../../api/files.ts";
import { type Command, command, HEADER_OPTION, JSON_OPTION } from "../framework/command.ts";
import { print, printJson, shown, warn } from "../framework/output.ts";

const MARKS = { added: "+", removed: "-", changed: "M" };

export const COMMANDS: readonly Command[] = [
  command({
    name: "diff",
    summary: "List what differs between two trees",
    description:
      `Marks each path + (added), - (removed) or M (changed in type, content, mode, owner,
      flags or mtime). The times of directories are not compared. Skips whatever two snapshots
      share, without reading it. Exits with 0 if the trees are equal, 1 if they differ or a file
      is damaged, and 2 after any other error.`,
    operands: [
      { name: "OLD", complete: "file", summary: "The old tree" },
      { name: "NEW", complete: "file", summary: "The new tree" },
    ],
    options: [HEADER_OPTION, JSON_OPTION],
    examples: [{ summary: "Since a snapshot", command: "hammerfs diff disk.img@nightly disk.img" }],
    errorStatus: 2,
    async run({ operands: [before, after], options, access }): Promise<number> {
      const listed: Difference[] = [];
      let status = 0;
      await compare(before, after, {
        ...access,
        onDifference(difference): void {
          if (options.json) listed.push(difference);
          else print(describe(difference));
          status = 1;
        },
        // A damaged file cannot be shown to be equal, so it counts as a difference.
        onError(error): void {
          warn(describeError(error));
          status = 1;
        },
      });
      if (options.json) printJson(listed);
      return status;
    },
  }),
];

function describe({ path, change, type, aspects }: Difference): string {
  const name = shown(path) + (type === "directory" ? "/" : "");
  return `${MARKS[change]} ${name}${aspects.length > 0 ? ` (${aspects.join(", ")})` : ""}`;
}
