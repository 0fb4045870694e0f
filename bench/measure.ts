/** Times whole processes, and lays results out as Markdown. */
import { formatSize } from "../core/base/size.ts";
import { bundle } from "../scripts/bundle.ts";

const RUNS = 3;
const TIME_LIMIT_SECONDS = 900;

export interface Measurement {
  seconds: number;
  peakBytes: number;
}

/** Runs a shell script and returns its output. Throws if it fails. */
export function shell(script: string, ...args: string[]): string {
  const result = new Deno.Command("sh", { args: ["-c", script, "bench", ...args] }).outputSync();
  const decoder = new TextDecoder();
  if (!result.success) {
    throw new Error(`${script} ${args.join(" ")}\n${decoder.decode(result.stderr)}`);
  }
  return decoder.decode(result.stdout).trim();
}

/** The path of one of DragonFly's tools in HAMMERFS_PEERS, or of a tool on the PATH. */
export function findTool(name: string): string | undefined {
  const script = `if [ -x "$HAMMERFS_PEERS/$1" ]; then echo "$HAMMERFS_PEERS/$1"; ` +
    `else command -v "$1" || true; fi`;
  return shell(script, name) || undefined;
}

/** Bundles the command line as a release does, and returns the words that start it. */
export async function bundleCommand(scratch: string): Promise<string[]> {
  return [
    Deno.execPath(),
    "run",
    "-A",
    "--no-config",
    "--no-lock",
    await bundle(`${scratch}/hammerfs.js`),
  ];
}

/** The best time and the highest peak memory of a few runs, each after the script `prepare`. */
export function measure(command: readonly string[], prepare = "", runs = RUNS): Measurement {
  return best(Array.from({ length: runs }, () => {
    shell(`${prepare}\nsync`);
    const start = performance.now();
    const script =
      `{ /usr/bin/time -f %M -o /dev/fd/3 timeout ${TIME_LIMIT_SECONDS} "$@" >/dev/null; } 3>&1`;
    const peakKiB = Number(shell(script, ...command));
    return { seconds: (performance.now() - start) / 1000, peakBytes: peakKiB * 1024 };
  }));
}

export function best(runs: readonly Measurement[]): Measurement {
  return {
    seconds: Math.min(...runs.map(({ seconds }) => seconds)),
    peakBytes: Math.max(...runs.map(({ peakBytes }) => peakBytes)),
  };
}

/** The bytes that a file takes on the host's disk. */
export function allocatedBytes(path: string): number {
  return Deno.statSync(path).blocks! * 512;
}

export function table(heading: readonly string[], rows: readonly (readonly string[])[]): string {
  return [heading, heading.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join(
    "\n",
  );
}

/** A row's figures: seconds, their ratio to the peer's, and peak memory. */
export function figures(result?: Measurement, peer?: Measurement): string[] {
  if (!result) return ["skipped", "", ""];
  const ratio = peer ? (result.seconds / peer.seconds).toFixed(2) : "";
  return [result.seconds.toFixed(2), ratio, formatSize(result.peakBytes)];
}
