/**
 * Whether ten times the work takes at most twelve times the processor time, for jobs in which a
 * careless search would make it a hundred. Each figure is the least of a few runs.
 */
import process from "node:process";
import { createVolume, openDevice, SparseDevice, type Volume } from "../mod.ts";
import { shell, table } from "./measure.ts";

const RUNS = 3;
const GiB = 2 ** 30;

/** Does the job at one size, and returns the processor seconds of each run. */
type Job = (size: number, scratch: string, hammerfs: readonly string[]) => number[];

const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);
const repeated = (run: () => number): number[] => Array.from({ length: RUNS }, run);

function secondsOf(work: () => void): number {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

function secondsOfCommand(...command: string[]): number {
  const script = `{ /usr/bin/time -f '%U %S' -o /dev/fd/3 timeout 900 "$@" >/dev/null; } 3>&1`;
  const [user, system] = shell(script, ...command).split(" ").map(Number);
  return user + system;
}

function makeImage(path: string, type: "hammer" | "hammer2", fill: (volume: Volume) => void): void {
  shell(`rm -f "$1"; truncate -s ${4 * GiB} "$1"`, path);
  const volume = createVolume([openDevice(path)], { type, dedup: false });
  fill(volume);
  volume.close();
}

/** Only the server's time counts, from when the mount is ready. */
function seekHoles(type: "hammer" | "hammer2"): Job {
  const script = `image=$1 m=$2; shift 2; mkdir -p "$m"; "$@" mount -f -r "$image" "$m" & pid=$!
    timeout 30 sh -c 'until mountpoint -q "$0"; do sleep 0.05; done' "$m" || exit
    ticks() { awk '{ print $14 + $15 }' /proc/$pid/stat; }
    before=$(ticks)
    perl -e 'open F, $ARGV[0] or die; $p = sysseek(F, $p, 4) while $p = sysseek(F, $p, 3)' "$m/file"
    echo $(($(ticks) - before)); "$@" umount "$m"; wait`;
  return (extents, scratch, hammerfs) => {
    const image = `${scratch}/growth.img`;
    makeImage(image, type, (volume) => {
      const fs = volume.mount();
      const ino = fs.create(fs.root, "file", { type: "file" });
      for (let i = 1; i <= extents; i++) fs.write(ino, i * 131072, bytesOf(`${i}`));
    });
    const perSecond = Number(shell("getconf CLK_TCK"));
    return repeated(() => Number(shell(script, image, `${scratch}/m`, ...hammerfs)) / perSecond);
  };
}

const undoAll: Job = (versions, scratch, hammerfs) => {
  const image = `${scratch}/growth.img`;
  makeImage(image, "hammer", (volume) => {
    const fs = volume.mount();
    const ino = fs.create(fs.root, "file", { type: "file" });
    for (let i = 0; i < versions; i++) {
      fs.truncate(ino, 0);
      fs.write(ino, 0, bytesOf(`version ${i}`));
      volume.commit();
    }
  });
  return repeated(() => secondsOfCommand(...hammerfs, "undo", "-a", `${image}/file`));
};

/** Half of the blocks have a twin. */
const dedupInLittleMemory: Job = (blocks, scratch, hammerfs) => {
  const [image, copy] = [`${scratch}/growth.img`, `${scratch}/copy.img`];
  makeImage(image, "hammer", (volume) => {
    const fs = volume.mount();
    for (let i = 0, directory = fs.root; i < blocks; i++) {
      if (i % 1000 === 0) directory = fs.create(fs.root, `d${i}`, { type: "directory" });
      const text = `${i % (blocks * 3 / 4)}`.padStart(32);
      fs.write(fs.create(directory, `f${i}`, { type: "file" }), 0, bytesOf(text));
    }
  });
  return repeated(() => {
    shell(`cp --sparse=always "$1" "$2"`, image, copy);
    return secondsOfCommand(...hammerfs, "hammer", "-m", "4m", "dedup", copy);
  });
};

const takeSnapshots: Job = (count) =>
  repeated(() => {
    const volume = createVolume([new SparseDevice(16 * GiB)], { type: "hammer2" });
    const fs = volume.mount();
    const ino = fs.create(fs.root, "file", { type: "file" });
    return secondsOf(() => {
      for (let i = 0; i < count; i++) {
        fs.write(ino, 0, bytesOf(`${i}`));
        volume.snapshot(fs.name, `snapshot-${i}`);
      }
    });
  });

/** Builds a chain of directories by moving each new one to its bottom, or the chain into the new one. */
function renameDeep(type: "hammer" | "hammer2", direction: "up" | "down"): Job {
  return (depth) =>
    repeated(() => {
      const fs = createVolume([new SparseDevice(4 * GiB)], { type }).mount();
      return secondsOf(() => {
        for (let i = 0, bottom = fs.root; i < depth; i++) {
          const made = fs.create(fs.root, `d${i}`, { type: "directory" });
          if (direction === "down") fs.rename(fs.root, `d${i}`, bottom, "below");
          else if (i > 0) fs.rename(fs.root, `d${i - 1}`, made, "below");
          bottom = made;
        }
      });
    });
}

const FORMATS = ["hammer2", "hammer"] as const;
type Row = [title: string, size: number, job: Job];
const JOBS: Row[] = [
  ...FORMATS.map((type): Row => [
    `SEEK_HOLE over each extent, on a read-only ${type} mount`,
    3000,
    seekHoles(type),
  ]),
  ["`undo -a`, versions", 500, undoAll],
  ["`hammer -m 4m dedup`, blocks", 30_000, dedupInLittleMemory],
  ["HAMMER2's `snapshot()`, snapshots", 100, takeSnapshots],
  ["HAMMER2's `snapshot()`, snapshots", 1000, takeSnapshots],
  ...FORMATS.flatMap((type): Row[] => [
    [`Renames to the bottom of a ${type} chain, levels`, 1000, renameDeep(type, "down")],
    [`Renames of a whole ${type} chain, levels`, 1000, renameDeep(type, "up")],
  ]),
];

export function bench(scratch: string, hammerfs: readonly string[]): string {
  const canMount = shell(`[ -w /dev/fuse ] && command -v fusermount3 || true`) !== "";
  const rows = JOBS.map(([title, size, job]) => {
    if (!canMount && title.includes("mount")) return [title, "", "skipped", "", ""];
    // The larger size runs first, so that the smaller is not charged for compiling the code.
    const [many, few] = [10 * size, size].map((n) => Math.min(...job(n, scratch, hammerfs)));
    return [
      title,
      size.toLocaleString("en"),
      few.toFixed(3),
      many.toFixed(3),
      (many / few).toFixed(1),
    ];
  });
  shell(`rm -rf "$1/growth.img" "$1/copy.img" "$1/m"`, scratch);
  return table(["Job", "N", "CPU seconds for N", "For 10 N", "Growth"], rows);
}
