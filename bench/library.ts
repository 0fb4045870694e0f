/** The in-memory file system: what it costs to make and to fork, and its speed beside memfs. */
import { memfs } from "memfs";
import { createMemoryFs, type MemoryFs } from "../backends/images/memory_fs.ts";

const FILES = 10_000;
const DIRECTORIES = 100;
const WORKLOAD_RUNS = 21;
const SAMPLES = 200;

/** What the workload needs of either file system. */
interface SmallFs {
  mkdirSync(path: string): unknown;
  writeFileSync(path: string, data: string): void;
  readFileSync(path: string, encoding: "utf8"): unknown;
  unlinkSync(path: string): void;
}

interface Workload {
  directories: string[];
  files: [path: string, text: string][];
}

/** Distinct texts of `least` to `most` bytes. */
function workload(least: number, most: number): Workload {
  return {
    directories: Array.from({ length: DIRECTORIES }, (_, n) => `/dir${n}`),
    files: Array.from({ length: FILES }, (_, n) => [
      `/dir${n % DIRECTORIES}/file${n}.txt`,
      "".padEnd(least + n * 7919 % (most - least + 1), `line of file ${n}\n`),
    ]),
  };
}

function fill(fs: SmallFs, { directories, files }: Workload): void {
  for (const path of directories) fs.mkdirSync(path);
  for (const [path, text] of files) fs.writeFileSync(path, text);
}

function writeReadDelete(fs: SmallFs, work: Workload): void {
  fill(fs, work);
  for (const [path, text] of work.files) {
    if (fs.readFileSync(path, "utf8") !== text) throw new Error(`${path} was read back wrong`);
  }
  for (const [path] of work.files) fs.unlinkSync(path);
}

function milliseconds(run: () => unknown): number {
  const start = performance.now();
  run();
  return performance.now() - start;
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

function row(what: string, target: string, sample: (n: number) => number): string[] {
  const time = median(Array.from({ length: SAMPLES }, (_, n) => sample(n)));
  return [what, `${time.toFixed(2)} ms`, "", "", target];
}

function forkRow(what: string, fs: MemoryFs, prepare?: (n: number) => void): string[] {
  return row(`Fork, ${what}`, "under 1 ms", (n) => {
    prepare?.(n);
    return milliseconds(fs.fork);
  });
}

/** The two take turns, so that a busy machine slows both alike. */
function workloadRow(least: number, most: number): string[] {
  const work = workload(least, most);
  const runs = Array.from({ length: WORKLOAD_RUNS }, () => [
    milliseconds(() => writeReadDelete(createMemoryFs(), work)),
    milliseconds(() => writeReadDelete(memfs().fs, work)),
  ]);
  const [ours, theirs] = [0, 1].map((side) => median(runs.map((run) => run[side])));
  return [
    `Write, read and delete 10,000 files of ${least} to ${most} bytes`,
    `${ours.toFixed(0)} ms`,
    `${theirs.toFixed(0)} ms`,
    (ours / theirs).toFixed(2),
    "ratio at most 1",
  ];
}

/** A Markdown table of medians. */
export function bench(): Promise<string> {
  const work = workload(20, 500);
  const full = createMemoryFs();
  fill(full, work);
  const rows = [
    ["Measure", "hammerfs", "memfs", "Ratio", "Target"],
    ["---", "---:", "---:", "---:", "---"],
    row("New file system", "under 5 ms", () => milliseconds(createMemoryFs)),
    forkRow("empty", createMemoryFs()),
    forkRow("10,000 files, after each 100 uncommitted writes", full, (n) => {
      for (let i = 0; i < 100; i++) {
        full.writeFileSync(work.files[(n * 100 + i) % FILES][0], `${n}`);
      }
    }),
    forkRow("10,000 files, committed", full, full.commit),
    workloadRow(20, 500),
    workloadRow(600, 4000),
  ];
  return Promise.resolve(rows.map((cells) => `| ${cells.join(" | ")} |`).join("\n"));
}
