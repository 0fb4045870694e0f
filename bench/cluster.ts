/** Slaves against rsync, and a remote disk against a local file, on 100,000 small files. */
import { formatSize } from "../core/base/size.ts";
import { figures, findTool, measure, shell, table } from "./measure.ts";

const DIRECTORIES = 100;
const FILES = 1000;

export async function bench(scratch: string, hammerfs: readonly string[]): Promise<string> {
  const at = (name: string): string => `${scratch}/${name}`;
  const run = (...args: string[]): string => shell('"$@"', ...hammerfs, ...args);
  const bytes = new Uint8Array(2000);
  for (let d = 0; d < DIRECTORIES; d++) {
    Deno.mkdirSync(at(`tree/${d}`), { recursive: true });
    for (let f = 0; f < FILES; f++) {
      Deno.writeFileSync(at(`tree/${d}/${f}`), crypto.getRandomValues(bytes));
    }
  }
  run("build", at("master.img"), "--from", at("tree"), "--size", "1G");
  run("newfs_hammer2", "--size", "1G", "-L", "none", at("empty.img"));
  const cluster = run("hammer2", "-s", at("master.img"), "pfs-clid", "DATA");
  run("hammer2", "-s", at("empty.img"), "-u", cluster, "pfs-create", "DATA");
  run("hammer2", "rsainit", at("keys"));
  shell('cd "$1" && cp keys/rsa.pub keys/remote/127.0.0.1.pub && truncate -s 1G disk', scratch);

  const options = ["--config", at("keys"), "--listen", ":0", "--disk", at("disk")];
  const service = new Deno.Command(hammerfs[0], {
    args: [...hammerfs.slice(1), "hammer2", "service", ...options, at("master.img")],
    stdout: "piped",
    stderr: "null",
  }).spawn();
  try {
    const { value } = await service.stdout.getReader().read();
    const address = new TextDecoder().decode(value).trim().split(" ").at(-1)!;
    const ours = ["env", `HAMMERFS_CONFIG=${at("keys")}`, ...hammerfs];
    const sync = [...ours, "hammer2", "pfs-sync", at("slave.img")];
    const rsync = (prepare: string): ReturnType<typeof measure> | undefined =>
      findTool("rsync")
        ? measure(
          ["sh", "-c", 'rsync -a "$0/tree/" "$0/copy" && sync -f "$0"', scratch],
          prepare,
          1,
        )
        : undefined;
    const fresh = `cp --sparse=always '${at("empty.img")}' '${at("slave.img")}'`;
    const file = at("tree/57/570");
    const change = `date +%N > '${file}' && ${hammerfs.map((word) => `'${word}'`).join(" ")} ` +
      `cp '${file}' '${at("master.img")}/57/'`;

    const [first, again] = [rsync(""), rsync(change)];
    const build = ["build", "--force", "--from", at("tree")];
    const local = measure([...ours, ...build, at("local.img"), "--size", "1G"], "", 1);
    const rows = [
      ["First copy: `rsync -a`, directories", ...figures(first, first)],
      [
        "First `pfs-sync`, from an image",
        ...figures(measure([...sync, at("master.img")], fresh, 1), first),
      ],
      [
        "First `pfs-sync`, encrypted link",
        ...figures(measure([...sync, "--connect", address], fresh, 1), first),
      ],
      ["One file changed: `rsync -a`", ...figures(again, again)],
      [
        "One file changed: `pfs-sync`, from an image",
        ...figures(measure([...sync, at("master.img")], change), again),
      ],
      [
        "One file changed: `pfs-sync`, encrypted link",
        ...figures(measure([...sync, "--connect", address], change), again),
      ],
      ["`build` into a file", ...figures(local, local)],
      [
        "`build` onto a remote disk",
        ...figures(measure([...ours, ...build, `xdisk://${address}/disk`], "", 1), local),
      ],
    ];
    shell(change);
    const [{ bytes: read }] = JSON.parse(shell('"$@"', ...sync, at("master.img"), "--json"));
    const { pfs } = JSON.parse(run("info", "--json", at("master.img")));
    const total = pfs.find(({ name }: { name: string }) => name === "DATA").bytes;
    return `${
      table(["100,000 files of 2,000 bytes", "Seconds", "Ratio", "Peak memory"], rows)
    }\n\n` +
      `After one file changes, a sync reads ${formatSize(read)} of the master's ` +
      `${formatSize(total)} (${(100 * read / total).toFixed(3)}%).`;
  } finally {
    service.kill();
    await service.status;
  }
}
