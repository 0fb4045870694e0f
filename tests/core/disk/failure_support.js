/** A sample image, and commands run on devices that stand in for its file. */
import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { FileDevice } from "../../../backends/devices/file.ts";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { host } from "../../../backends/host/host.ts";
import { ForwardingDevice } from "../../../core/device/device.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { MiB } from "../../../core/base/size.ts";
import { readImageTree } from "../../../core/tree/image_source.ts";
import { changeSample, fillSample } from "../../fuzz/sample_files.js";
import { inline } from "../../support/inline_cli.js";
import { seeded } from "../../support/random.js";
import { withTemp } from "../../support/temp.js";

export const isSoak = Boolean(Deno.env.get("HAMMERFS_SOAK"));
/** A bundle runs in another process, where no device can stand in for a file. */
export const isBundle = Boolean(Deno.env.get("HAMMERFS_BUNDLE"));
const YES = new TextEncoder().encode("y\ny\n");

export function assertOneLine({ code, stderr }, cause, what) {
  assert.notEqual(code, 0, what);
  assert.match(stderr.replace(/^hammerfs: warning: .*\n/gm, ""), /^hammerfs: [^\n]+\n$/, what);
  assert.match(stderr, cause, what);
}

export function sample(type) {
  const device = new SparseDevice(128 * MiB);
  const hammer = type === "hammer" && { version: 6, label: ["DATA", "other"] };
  const volume = createVolume([device], { type, ...hammer, dedup: false });
  const fs = volume.mount("DATA");
  fillSample(fs);
  volume.snapshot("DATA", "old");
  changeSample(fs);
  for (const name of ["twin1", "twin2"]) {
    fs.write(fs.create(fs.root, name, { type: "file" }), 0, seeded(2).bytes(65536));
  }
  // What is freed in the midst of what stays gives reblock and rebalance something to do.
  const names = Array.from({ length: 100 }, (_, i) => `gone${i}`);
  for (const name of [...names, "last"]) {
    fs.write(fs.create(fs.root, name, { type: "file" }), 0, new Uint8Array(90_000).fill(1));
  }
  volume.commit();
  for (const name of names.filter((_, i) => i % 10)) fs.unlink(fs.root, name);
  volume.close();
  const larger = device.clone();
  larger.resize(136 * MiB);
  return larger;
}

/** The names and contents, of an image that must be sound. */
export function stateOf(devices) {
  const volume = openVolume([devices].flat(), { readOnly: true });
  assert.deepEqual(volume.check().problems.filter(({ severity }) => severity === "error"), []);
  const fs = volume.mount("DATA");
  return Array.from(
    readImageTree(fs, fs.root),
    ({ kind, path, bytes }) =>
      kind === "entry" ? `\n${path.replace(/snap-.*/, "snap")}` : ` ${crc32(bytes)}`,
  ).join("");
}

export function withFiles(body) {
  return withTemp((directory) => {
    Deno.writeFileSync(`${directory}/big`, seeded(3).bytes(2 * MiB));
    Deno.writeTextFileSync(`${directory}/config`, "prune 1d 5m\n");
    Deno.writeTextFileSync(`${directory}/disk.img`, "");
    Deno.writeTextFileSync(`${directory}/second.img`, "");
    return body(directory, `${directory}/disk.img`);
  });
}

/** IMG is `image`, and DIR is `directory`. `devices` stand in for IMG and DIR/second.img. */
export async function run(line, directory, image, devices, stdin = YES) {
  const [open, read] = [FileDevice.open, host.read];
  host.read = (into) => {
    const piece = stdin.subarray(0, into.length);
    into.set(piece);
    stdin = stdin.subarray(piece.length);
    return Promise.resolve(piece.length);
  };
  FileDevice.open = (path, options) => {
    const device = [devices].flat()[[image, `${directory}/second.img`].indexOf(path)];
    if (!device) return open(path, options);
    const own = { name: { value: path }, close: { value() {} } };
    return Object.defineProperties(new ForwardingDevice(device), own);
  };
  try {
    return await inline(
      line.split(" ").map((word) => word.replace("IMG", image).replace("DIR", directory)),
    );
  } finally {
    [FileDevice.open, host.read] = [open, read];
  }
}
