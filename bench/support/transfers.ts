/** Counts the calls that reach an image file. They depend on the tree, and not on the machine. */
import { BufferedDevice } from "../../core/device/buffered_device.ts";
import { extractToTar } from "../../backends/images/extract_image.ts";
import { FileDevice } from "../../backends/devices/file.ts";
import { readHostTree } from "../../backends/host/read_tree.ts";
import { ForwardingDevice } from "../../core/device/device.ts";
import { openVolume } from "../../core/formats.ts";
import { formatSize, GiB } from "../../core/base/size.ts";
import { buildVolume } from "../../core/tree/build.ts";
import { table } from "../measure.ts";

class CountingDevice extends ForwardingDevice {
  #counts = [0, 0, 0, 0, 0];

  override read(offset: number, into: Uint8Array): void {
    this.#count(0, into.length);
    super.read(offset, into);
  }

  override write(offset: number, bytes: Uint8Array): void {
    this.#count(2, bytes.length);
    super.write(offset, bytes);
  }

  override flush(): void {
    this.#counts[4]++;
  }

  /** The counts since the last call. */
  take(): string[] {
    const cells = this.#counts.map((n, i) => i % 2 ? formatSize(n) : n.toLocaleString("en"));
    this.#counts.fill(0);
    return cells;
  }

  #count(column: number, bytes: number): void {
    this.#counts[column]++;
    this.#counts[column + 1] += bytes;
  }
}

export async function countTransfers(scratch: string, tree: string): Promise<string> {
  const rows: string[][] = [];
  for (const type of ["hammer2", "hammer"] as const) {
    const device = new CountingDevice(FileDevice.stage(`${scratch}/counted.img`, 2 * GiB));
    const built = await buildVolume([new BufferedDevice(device)], readHostTree(tree), { type });
    built.volume.commit();
    rows.push([type, "build", ...device.take()]);
    const volume = openVolume([device], { readOnly: true });
    volume.check();
    rows.push([type, "check", ...device.take()]);
    await extractToTar(volume.mount(), volume.mount().root, "/dev/null");
    rows.push([type, "extract", ...device.take()]);
    volume.close();
  }
  return table(["Format", "Job", "Reads", "Read", "Writes", "Written", "Flushes"], rows);
}
