/** A mirror's increment against rsync's, how much of the B-Tree it reads, and the accuracy of -b. */
import { FileDevice } from "../backends/devices/file.ts";
import { Nodes, type TreeNode } from "../core/hammer/engine/cursor.ts";
import { openHammer } from "../core/hammer/format.ts";
import { NODE_BYTES } from "../core/hammer/ondisk/layout.ts";
import { mirrorCopy, mirrorRead } from "../core/hammer/mirror/streams.ts";
import { formatSize, MiB } from "../core/base/size.ts";
import { figures, findTool, measure, shell, table } from "./measure.ts";

const [DIRECTORIES, FILES_EACH] = [1000, 100];
const CHANGED = "d500/f50";
const RATES = [MiB / 4, 4 * MiB];
const LIMITED_SECONDS = 5;
const RUNS = 7;

export async function bench(scratch: string, hammerfs: readonly string[]): Promise<string> {
  const top = `${scratch}/mirror`;
  const [tree, copy, master, slave] = ["tree", "copy", "master.img", "slave.img"]
    .map((name) => `${top}/${name}`);
  const run = (...args: string[]): string => shell(`"$@"`, ...hammerfs, ...args);
  const quoted = hammerfs.map((word) => `'${word}'`).join(" ");
  for (let d = 0; d < DIRECTORIES; d++) {
    Deno.mkdirSync(`${tree}/d${d}`, { recursive: true });
    for (let f = 0; f < FILES_EACH; f++) {
      Deno.writeTextFileSync(`${tree}/d${d}/f${f}`, `${d} ${f}\n`.repeat(1 + (d * f) % 200));
    }
  }
  run("build", master, "--type", "hammer", "--size", "2g", "--from", tree);
  run("newfs_hammer", "-L", "SLAVE", "-f", "-s", "2g", slave);

  const mirror = [...hammerfs, "hammer", "mirror-copy", master, `${slave}/backup`];
  const rsync = findTool("rsync") ? ["rsync", "-a", "--delete", `${tree}/`, copy] : undefined;
  const first = [measure([...mirror, "-y"], "", 1), rsync && measure(rsync, "", 1)];
  const edit = `date +%N >> '${tree}/${CHANGED}'`;
  const store = `${edit}; ${quoted} cp '${tree}/${CHANGED}' '${master}/${CHANGED}'`;
  const next = [measure(mirror, store, RUNS), rsync && measure(rsync, edit, RUNS)];

  const since = BigInt(run("hammer", "synctid", master));
  shell(store);
  const [read, total] = await treeBytesRead(master, since);
  shell(`"$@"`, ...mirror);
  if (run("cat", `${slave}/backup/${CHANGED}`) !== shell(`cat "$1"`, `${tree}/${CHANGED}`)) {
    throw new Error("the slave lacks the change");
  }
  const warm = await warmIncrement(master, slave, store);
  const limits = [];
  for (const rate of RATES) limits.push(await limitedRate(hammerfs, master, rate));

  const rows = ([["First copy", first], ["One file changed", next]] as const).flatMap((
    [name, [ours, theirs]],
  ) => [[name, "mirror-copy", ...figures(ours, theirs)], [name, "rsync -a", ...figures(theirs)]]);
  const ratio = next[1] ? (warm / next[1].seconds).toFixed(2) : "";
  rows.push(["One file changed", "mirrorCopy, without start-up", warm.toFixed(3), ratio, ""]);
  return [
    table([`${DIRECTORIES * FILES_EACH} files`, "Tool", "Seconds", "Ratio", "Peak memory"], rows),
    `The increment read ${formatSize(read)} of a B-Tree of ${formatSize(total)} ` +
    `(${(100 * read / total).toFixed(2)}%).`,
    table(["-b", "Bytes a second", "Ratio"], limits),
  ].join("\n\n");
}

/** The bytes of nodes that the device was asked for, opening included, and those of all nodes. */
async function treeBytesRead(path: string, since: bigint): Promise<[number, number]> {
  const device = FileDevice.open(path, { readOnly: true });
  const reads: [number, number][] = [];
  const read = device.read.bind(device);
  device.read = (offset, into): void => (reads.push([offset, into.length]), read(offset, into));
  const volume = openHammer([device]);
  await Array.fromAsync(mirrorRead({ volume, pfs: 0 }, { beginTid: since + 1n }));
  device.read = read;

  const { media, buffers } = volume.inodes.txn;
  const nodes = new Nodes(media, buffers);
  const [{ base, header }] = media.members;
  const offsets: number[] = [];
  const visit = (node: TreeNode): void => {
    offsets.push(node.address - base + header.vol_buf_beg);
    if (!node.isLeaf) { for (let i = 0; i < node.count; i++) visit(nodes.child(node, i)); }
  };
  visit(nodes.root());
  volume.close();
  const count = reads.reduce(
    (sum, [at, length]) => sum + offsets.filter((one) => one >= at && one < at + length).length,
    0,
  );
  if (count === 0) throw new Error("no read of a node was seen");
  return [count * NODE_BYTES, offsets.length * NODE_BYTES];
}

/** What a batch of a running mirror-stream costs: opening both images, but no start-up. */
async function warmIncrement(master: string, slave: string, change: string): Promise<number> {
  let best = Infinity;
  for (let run = 0; run < RUNS; run++) {
    shell(`${change}; sync`);
    const start = performance.now();
    const from = openHammer([FileDevice.open(master, { readOnly: true })]);
    const to = openHammer([FileDevice.open(slave)]);
    await mirrorCopy({ volume: from, pfs: 0 }, { volume: to, pfs: 1 });
    for (const volume of [from, to]) volume.close();
    best = Math.min(best, (performance.now() - start) / 1000);
  }
  return best;
}

/** As the reader of the stream sees it, from the first bytes to the last. */
async function limitedRate(
  [program, ...words]: readonly string[],
  image: string,
  rate: number,
): Promise<string[]> {
  const args = [...words, "hammer", "-b", `${rate}`, "-t", `${LIMITED_SECONDS}`, "-q"];
  const child = new Deno.Command(program, {
    args: [...args, "-B", "mirror-read", image],
    stdout: "piped",
  }).spawn();
  let [bytes, first, last] = [0, 0, 0];
  for await (const chunk of child.stdout) {
    last = performance.now();
    if (first === 0) first = last;
    else bytes += chunk.length;
  }
  if (!(await child.status).success) throw new Error("mirror-read failed");
  const measured = bytes / (last - first) * 1000;
  return [formatSize(rate), formatSize(Math.round(measured)), (measured / rate).toFixed(3)];
}
