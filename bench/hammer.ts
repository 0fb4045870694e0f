/** Formatting and building HAMMER, beside DragonFly's `newfs_hammer` and our own HAMMER2. */
import { copyTrees } from "./images.ts";
import { figures, findTool, measure, shell, table } from "./measure.ts";

const HEADING = ["Command", "Seconds", "Ratio to peer", "Peak memory"];

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const image = `${scratch}/hammer.img`;
  const blank = `rm -f '${image}'; truncate -s 20G '${image}'`;
  const tool = findTool("newfs_hammer");
  const newfs = (script: string): ReturnType<typeof measure> | undefined =>
    tool ? measure(["sh", "-c", script, tool, image], blank) : undefined;
  // DragonFly's tool leaves its writes in the host's cache, and ours waits until they are durable.
  const unsynced = newfs(`"$0" -L BENCH "$1" 2>&1`);
  const synced = newfs(`"$0" -L BENCH "$1" 2>&1 && sync "$1"`);
  const ours = measure([...hammerfs, "newfs_hammer", "-L", "BENCH", image], blank);
  const build = [...hammerfs, "build", image, "--no-sync"];
  const empty = measure([...build, "--type", "hammer", "--size", "20G"], `rm -f '${image}'`);
  const formatting = table(HEADING, [
    ["DragonFly's `newfs_hammer`, then `sync`", ...figures(synced)],
    ["`hammerfs newfs_hammer`", ...figures(ours, synced)],
    ["DragonFly's `newfs_hammer`", ...figures(unsynced)],
    ["`hammerfs build --type hammer --size 20G --no-sync`", ...figures(empty, unsynced)],
  ]);

  const builds = copyTrees(scratch).map(({ title, path }) => {
    const [hammer2, hammer] = [["--compress", "none"], ["--type", "hammer"]].map((options) =>
      measure([...build, "--from", path, ...options], `rm -f '${image}'`)
    );
    return `${title}\n\n` + table(HEADING, [
      ["`build --no-sync --compress none`", ...figures(hammer2)],
      ["`build --no-sync --type hammer`, its FIFO included", ...figures(hammer, hammer2)],
    ]);
  });
  shell(`rm -f "$1"`, image);
  return [`An empty file system of 20 GiB\n\n${formatting}`, ...builds].join("\n\n");
}
