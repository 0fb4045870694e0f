/** DragonFly's own code as the judge of a HAMMER2 image. */
import assert from "node:assert/strict";
import { openDevice } from "../../backends/devices/open_device.ts";
import { openVolume } from "../../core/formats.ts";
import { peer } from "../support/peers.js";
import { assertClean } from "../support/workload.js";

export function shell(script, ...args) {
  const result = new Deno.Command("bash", { args: ["-c", script, "test", ...args] }).outputSync();
  const decoder = new TextDecoder();
  assert.equal(result.code, 0, decoder.decode(result.stderr));
  return decoder.decode(result.stdout);
}

export function withVolume(images, body, options = {}) {
  const volume = openVolume(images.split(":").map((path) => openDevice(path, options)), options);
  try {
    return body(volume);
  } finally {
    volume.close();
  }
}

export function makefs(option, image, directory = "__") {
  const args = ["-Z", "-t", "hammer2", "-o", option, image, directory];
  const { code, stdout, stderr } = peer("makefs", args, { seconds: 900 });
  assert.equal(code, 0, `makefs -o ${option}: ${stdout.slice(-500)}${stderr.slice(-500)}`);
  return stdout + stderr;
}

/** A line for each directory and regular file, the only things that makefs extracts. */
export function digestOf(directory) {
  const script =
    `cd "$1" && { find . -type d; find . -type f -print0 | xargs -0r cksum; } | LC_ALL=C sort`;
  return shell(script, directory);
}

export function assertFsckAccepts(images) {
  const { code, stdout, stderr } = peer("fsck_hammer2", ["-q", images]);
  assert.equal(code, 0, stdout + stderr);
}

/** Has every judge look at `image`, whose PFS DATA should hold what the directory `tree` does. */
export function judge(image, tree) {
  assertFsckAccepts(image);
  const [copy, theirs] = [`${image}.copy`, `${image}.extracted`];
  shell(`cp --sparse=always "$1" "$2" && mkdir "$3"`, image, copy, theirs);
  makefs("R=/", copy, theirs);
  assert.ok(digestOf(theirs) === digestOf(tree), "makefs extracts other files");

  const bulkfree = makefs("B", copy);
  assert.match(
    bulkfree,
    /ERR\(00\)->allocated 0\n\s*ERR\(01\)->allocated 0\n\s*staged->allocated +0\n/,
  );
  assert.doesNotMatch(bulkfree, /cannot locate|CRC|illegal|freemap recovery/i);

  makefs("P=snapshot:KERNEL", copy);
  makefs("P=create:EMPTY", copy);
  assertFsckAccepts(copy);
  withVolume(copy, (volume) => assertClean(volume), { readOnly: true });
  shell(`rm -rf "$1"`, theirs);
  return copy;
}
