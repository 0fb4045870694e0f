/**
 * Mounts of both formats beside ext4 on fuse2fs. Every write ends with an unmount and a sync, and
 * every read starts on a new mount. With HAMMERFS_SOAK, it also watches memory for ten minutes.
 */
import { formatSize, MiB } from "../core/base/size.ts";
import { findTool, shell, table } from "./measure.ts";

const RUNS = 2;
const SOAK_MINUTES = 10;
const IMAGE_SIZE = "8G";

/** `$1` is the scratch directory, and `$m` the mount point. */
const WORKLOADS: Readonly<Record<string, string>> = {
  "Unpack `/usr/include`": `tar -xf "$1/tree.tar" -C "$m"`,
  "Read it back": `tar -cf - -C "$m" include | cat > /dev/null`,
  "Write 1 GiB": `dd if="$1/random" of="$m/big" bs=1M status=none`,
  "Read 1 GiB": `dd if="$m/big" of=/dev/null bs=1M status=none`,
};

/** One pass over a working set that stays the same size. */
const CHURN = `tar -xf "$1/tree.tar" -C "$m"; grep -r nowhere "$m" > /dev/null || true
  dd if="$1/random" of="$m/big" bs=1M count=128 conv=fsync status=none; rm -r "$m/include" "$m/big"`;

interface Contender {
  name: string;
  /** The words that format the image, and those that serve it in the foreground. */
  format: readonly string[];
  serve: readonly string[];
}

export async function bench(scratch: string, hammerfs: readonly string[]): Promise<string> {
  const [fuse2fs, mkfs] = [findTool("fuse2fs"), findTool("mkfs.ext4")];
  if (shell(`[ -w /dev/fuse ] && echo yes || true`) === "" || !findTool("fusermount3")) {
    return "Skipped: it needs /dev/fuse and fusermount3.";
  }
  const [image, mountPoint] = [`${scratch}/mount.img`, `${scratch}/mnt`];
  const ours = (name: string, type: string): Contender => ({
    name,
    format: [...hammerfs, "build", image, "--type", type, "--size", IMAGE_SIZE],
    serve: [...hammerfs, "mount", "-f", image, mountPoint],
  });
  const formats = [ours("HAMMER2", "hammer2"), ours("HAMMER", "hammer")];
  const peer = fuse2fs && mkfs && {
    name: "fuse2fs",
    format: [mkfs, "-q", image, IMAGE_SIZE],
    serve: [fuse2fs, "-f", "-o", "fakeroot", image, mountPoint],
  };
  const contenders = peer ? [peer, ...formats] : formats;
  const on = (script: string): string => shell(`set -e; m="$1/mnt"; ${script}`, scratch);
  const format = ({ format }: Contender): string =>
    shell(`rm -f "$1"; shift; "$@"`, image, ...format);

  /** Returns the seconds from when the mount is ready until all is on the device. */
  async function mounted({ serve }: Contender, use: (pid: number) => unknown): Promise<number> {
    on("sync");
    const server = new Deno.Command(serve[0], { args: serve.slice(1), stdout: "null" }).spawn();
    let start: number;
    try {
      on(`timeout 30 sh -c 'until mountpoint -q "$0"; do sleep 0.02; done' "$m"`);
      start = performance.now();
      await use(server.pid);
    } finally {
      on(`fusermount3 -uz "$m" || kill ${server.pid}`);
      await server.status;
    }
    on(`sync "$1/mount.img"`);
    return (performance.now() - start) / 1000;
  }

  on(`mkdir "$m"; tar -cf "$1/tree.tar" -C /usr include; head -c 1G /dev/urandom > "$1/random"`);
  const best = Object.keys(WORKLOADS).map(() => contenders.map(() => Infinity));
  for (let run = 0; run < RUNS; run++) {
    for (const [column, contender] of contenders.entries()) {
      format(contender);
      for (const [row, script] of Object.values(WORKLOADS).entries()) {
        best[row][column] = Math.min(best[row][column], await mounted(contender, () => on(script)));
      }
    }
  }
  const cell = (seconds: number, column: number, row: number[]): string =>
    `${seconds.toFixed(2)} s${peer && column > 0 ? ` (${(seconds / row[0]).toFixed(2)})` : ""}`;
  const sections = [table(
    ["Seconds (ratio to fuse2fs)", ...contenders.map(({ name }) => name)],
    Object.keys(WORKLOADS).map((title, row) => [title, ...best[row].map(cell)]),
  )];

  const memory: string[][] = [];
  for (const contender of Deno.env.get("HAMMERFS_SOAK") ? formats : []) {
    format(contender);
    const serve = [...contender.serve, ...contender.name === "HAMMER" ? ["-o", "nohistory"] : []];
    await mounted({ ...contender, serve }, (pid) => {
      memory.push([
        contender.name,
        ...peaksByMinute(pid, () => on(CHURN)).map((bytes) => formatSize(bytes)),
      ]);
    });
  }
  const minutes = Array.from({ length: SOAK_MINUTES }, (_, i) => `${i + 1}`);
  if (memory.length > 0) sections.push(table(["Peak memory in minute", ...minutes], memory));
  on(`rm -r "$m" "$1/mount.img" "$1/tree.tar" "$1/random"`);
  return sections.join("\n\n");
}

function peaksByMinute(pid: number, work: () => void): number[] {
  const start = performance.now();
  return Array.from({ length: SOAK_MINUTES }, (_, minute) => {
    // This starts the kernel's high-water mark afresh.
    shell(`echo 5 > /proc/${pid}/clear_refs`);
    do work(); while (performance.now() < start + 60_000 * (minute + 1));
    const kiB = Number(shell(`awk '/^VmHWM/ { print $2 }' /proc/${pid}/status`));
    return Math.round(kiB / 1024) * MiB;
  });
}
