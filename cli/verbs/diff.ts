import { joinPath } from "../../core/fs/names.ts";
import { type Difference, diffTrees, type Tree } from "../../core/tree/diff.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { parseLocation } from "../location.ts";
import { describeError, print, printJson, shown, warn } from "../framework/output.ts";

const MARKS = { added: "+", removed: "-", changed: "M" };

export function run(call: Call): Promise<number> {
  const locations = call.operands.map(parseLocation);
  return withImages(call, [], (images) => {
    let status = 0;
    const [before, after] = locations.map((location): Tree => ({
      ...images.resolve(location),
      // A damaged file cannot be shown to be equal, so it counts as a difference.
      onDamage(error, path): void {
        error.path = joinPath(location.text, path);
        warn(describeError(error));
        status = 1;
      },
    }));
    const listed: Difference[] = [];
    for (const difference of diffTrees(before, after)) {
      if (call.has("json")) listed.push({ ...difference, path: difference.path || "." });
      else print(describe(difference));
      status = 1;
    }
    if (call.has("json")) printJson(listed);
    return status;
  });
}

function describe({ path, change, type, aspects }: Difference): string {
  const name = shown(path || ".") + (type === "directory" ? "/" : "");
  return `${MARKS[change]} ${name}${aspects.length > 0 ? ` (${aspects.join(", ")})` : ""}`;
}
