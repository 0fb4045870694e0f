import { type Difference, diffTrees } from "../../core/tree/diff.ts";
import type { Call } from "../command.ts";
import { withImages } from "../images.ts";
import { parseLocation } from "../location.ts";
import { print, printJson, shown } from "../output.ts";

const MARKS = { added: "+", removed: "-", changed: "M" };

export function run(call: Call): Promise<number> {
  const locations = call.operands.map(parseLocation);
  return withImages(call, [], (images) => {
    const [before, after] = locations.map((location) => images.resolve(location));
    if (call.has("json")) {
      const differences = [...diffTrees(before, after)];
      printJson(differences.map((difference) => ({ ...difference, path: difference.path || "." })));
      return Math.min(differences.length, 1);
    }
    let status = 0;
    for (const difference of diffTrees(before, after)) {
      print(describe(difference));
      status = 1;
    }
    return status;
  });
}

function describe({ path, change, type, aspects }: Difference): string {
  const name = shown(path || ".") + (type === "directory" ? "/" : "");
  return `${MARKS[change]} ${name}${aspects.length > 0 ? ` (${aspects.join(", ")})` : ""}`;
}
