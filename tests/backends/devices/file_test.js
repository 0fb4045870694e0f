import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { FileDevice } from "../../../backends/devices/file.ts";
import { useSystem } from "../../../backends/host/host.ts";
import { portableSystem } from "../../../backends/host/portable.ts";
import { openDevice } from "../../../backends/devices/open_device.ts";
import { RawDevice } from "../../../backends/devices/raw.ts";
import { SparseDirectoryDevice } from "../../../backends/devices/sparse_directory.ts";
import { MiB } from "../../../core/base/size.ts";
import { withTemp } from "../../support/temp.js";
import { linux, list, readBytes, root, run, sh, startScript, testHosts } from "../support.js";

const text = (string) => new TextEncoder().encode(string);
const allocated = (path) => Deno.statSync(path).blocks * 512;

testHosts("an image file keeps its holes", (directory, libc) => {
  const path = `${directory}/image`;
  const device = FileDevice.create(path, 2 ** 40);
  device.write(2 ** 39, new Uint8Array(MiB).fill(1));
  device.zero(2 ** 39 - 8 * MiB, 16 * MiB);
  device.close();
  assert.ok(allocated(path) < (libc ? MiB / 8 : 2 * MiB));
  assert.throws(() => FileDevice.create(path, 1), { code: "EEXIST" });
  assert.equal(Deno.statSync(path).size, 2 ** 40);
});

testHosts("what is no image is refused in one line", (directory) => {
  sh(directory, "mkfifo fifo; echo data > short");
  assert.throws(() => openDevice(`${directory}/none`), { code: "ENOENT" });
  assert.throws(() => openDevice(directory), /is a directory, not an image$/);
  assert.throws(() => openDevice(`${directory}/fifo`, { readOnly: true }), /not a regular file$/);
  assert.throws(() => RawDevice.open(`${directory}/short`), /not a block device$/);
  assert.throws(() => SparseDirectoryDevice.open(directory), /not a sparse image directory$/);
  assert.throws(() => FileDevice.create(`${directory}/new`, -1), /cannot have a size/);
  assert.deepEqual(list(directory), ["fifo", "short"]);
  const device = openDevice(`${directory}/short`, { readOnly: true });
  Deno.truncateSync(`${directory}/short`, 1);
  assert.throws(() => readBytes(device), /cut short while in use$/);
  device.close();
});

testHosts("each host honours the other's lock", (directory) => {
  const device = FileDevice.create(`${directory}/image`, 1);
  useSystem(portableSystem());
  assert.throws(() => FileDevice.open(`${directory}/image`), /written by another program$/);
  device.close();
}, { only: "libc" });

const mounts = root && await withTemp((at) => {
  return run("sh", ["-c", 'mount -t tmpfs none "$0" && umount "$0"', at]).code === 0;
});

testHosts("a full host is not mistaken for a full image", (directory) => {
  sh("/", `mount -t tmpfs -o size=64k none ${directory}`);
  const device = FileDevice.create(`${directory}/image`, MiB);
  try {
    assert.throws(() => device.write(0, new Uint8Array(MiB)), {
      name: "DeviceError",
      reason: `cannot write ${directory}/image: the file system that holds it is full`,
    });
  } finally {
    device.close();
    sh("/", `umount ${directory}`);
  }
}, { ignore: !mounts });

function publish(path, contents, options) {
  const staged = FileDevice.stage(path, contents.length);
  try {
    staged.write(0, text(contents));
    staged.publish(options);
    assert.throws(() => FileDevice.open(path), { code: "EBUSY" });
  } finally {
    staged.close();
  }
}

testHosts("a staged file appears whole, or leaves nothing", (directory) => {
  const path = `${directory}/image`;
  const unpublished = FileDevice.stage(path, MiB);
  unpublished.close();
  assert.throws(() => unpublished.publish(), /closed/);
  assert.deepEqual(list(directory), []);

  publish(path, "first");
  assert.throws(() => publish(path, "second"), { code: "EEXIST" });
  const writer = FileDevice.open(path);
  assert.throws(() => publish(path, "third", { replace: true }), { code: "EBUSY" });
  writer.close();
  assert.equal(Deno.readTextFileSync(path), "first");

  sh(directory, "chmod 640 image; ln -s image link; mkfifo fifo");
  publish(`${directory}/link`, "fourth", { replace: true, sync: false });
  assert.equal(Deno.readTextFileSync(path), "fourth");
  assert.equal(Deno.statSync(path).mode & 0o777, 0o640);
  assert.throws(() => publish(`${directory}/fifo`, "", { replace: true }), /not a regular file/);
  assert.deepEqual(list(directory), ["fifo", "image", "link"]);
});

for (
  const [kind, signal, code] of [["", "SIGKILL", 137], ["portable", "SIGINT", 130], [
    "portable",
    "SIGTERM",
    143,
  ]]
) {
  Deno.test(
    `${signal} leaves no staged file (${kind || "libc"})`,
    { ignore: !linux },
    () =>
      withTemp(async (directory) => {
        const script = `(await load("backends/devices/file.ts")).FileDevice.stage("image", 1);
        console.log("staged"); setInterval(() => {}, 1000);`;
        const child = await startScript(directory, script, { HAMMERFS_HOST: kind });
        assert.equal(list(directory).length, kind ? 1 : 0);
        child.kill(signal);
        assert.equal((await child.status).code, code);
        assert.deepEqual(list(directory), []);
      }),
  );
}

Deno.test("the backends load with no permission, and work without FFI", () =>
  withTemp((directory) => {
    const url = (name) =>
      JSON.stringify(new URL(`../../../backends/${name}`, import.meta.url).href);
    Deno.writeTextFileSync(
      `${directory}/main.js`,
      `import { FileDevice } from ${url("devices/file.ts")};
      import ${url("devices/open_device.ts")};
      try { FileDevice.create("image", 5).close(); } catch (error) { console.log(error.code); }`,
    );
    const deno = (...flags) =>
      run(Deno.execPath(), ["run", "--no-config", ...flags, "main.js"], { cwd: directory });
    assert.deepEqual(deno(), { code: 0, stdout: "EACCES\n", stderr: "" });
    assert.deepEqual(deno("-RW"), { code: 0, stdout: "", stderr: "" });
    assert.equal(Deno.statSync(`${directory}/image`).size, 5);
  }));

testHosts("a sparse directory of version 1 still opens", () => {
  const path = fileURLToPath(new URL("../../fixtures/sparse_v1", import.meta.url));
  const device = openDevice(path, { readOnly: true });
  assert.equal(device.size, 2 ** 50);
  assert.deepEqual(readBytes(device, 0, 8), text("first\n\0\0"));
  assert.deepEqual(readBytes(device, 2 ** 49 - 2, 10), text("\0\0middle\n\0"));
  device.close();
});

testHosts("a sparse directory refuses a manifest that it cannot follow", (directory) => {
  const open = (fields) => {
    const manifest = {
      format: "hammerfs-sparse",
      version: 1,
      size: 1,
      chunkSize: 65536,
      ...fields,
    };
    Deno.writeTextFileSync(`${directory}/manifest.json`, JSON.stringify(manifest));
    return openDevice(directory, { readOnly: true });
  };
  assert.throws(() => open({ version: 2 }), /of version 2; this hammerfs reads 1$/);
  assert.throws(() => open({ chunkSize: 0 }), /impossible size/);
  assert.throws(() => open({ size: "1" }), /impossible size/);
  assert.deepEqual([...readBytes(open({}))], [0]);
  assert.throws(() => SparseDirectoryDevice.create(directory, 1), { code: "ENOTEMPTY" });
});

testHosts("a sparse directory shares chunks with its clone until either writes", (directory) => {
  const a = SparseDirectoryDevice.create(`${directory}/a`, 2 ** 52);
  const places = [0, 2 ** 30, 2 ** 40, 2 ** 51];
  for (const offset of places) a.write(offset, text("old"));
  const b = a.clone(`${directory}/b`);
  const links = () =>
    list(`${directory}/a/chunks`).map((name) =>
      Deno.statSync(`${directory}/a/chunks/${name}`).nlink
    );
  assert.deepEqual(links(), [2, 2, 2, 2]);
  a.write(0, text("A"));
  b.write(2 ** 30, text("B"));
  b.zero(2 ** 40 + 1, 1);
  assert.deepEqual(links(), [1, 1, 1, 2]);
  const contents = (device) => places.map((at) => String.fromCharCode(...readBytes(device, at, 3)));
  assert.deepEqual(contents(a), ["Ald", "old", "old", "old"]);
  a.zero(0, a.size);
  assert.deepEqual(links(), []);
  assert.deepEqual(contents(b), ["old", "Bld", "o\0d", "old"]);

  const reader = SparseDirectoryDevice.open(`${directory}/b`, { readOnly: true });
  assert.throws(() => reader.clone(`${directory}/c`), { code: "EBUSY" });
  for (const device of [a, b, reader]) device.close();
});

Deno.test("closing an image unlocks it, though its descriptor lives on elsewhere", {
  ignore: Deno.build.os !== "linux",
}, () =>
  withTemp((top) => {
    const libc = Deno.dlopen("libc.so.6", {
      dup: { parameters: ["i32"], result: "i32" },
      close: { parameters: ["i32"], result: "i32" },
    });
    const path = `${Deno.realPathSync(top)}/disk.img`;
    const device = FileDevice.create(path, 4096);
    const isImage = ({ name }) => {
      try {
        return Deno.readLinkSync(`/proc/self/fd/${name}`) === path;
      } catch {
        return false;
      }
    };
    const copy = libc.symbols.dup(
      Number([...Deno.readDirSync("/proc/self/fd")].find(isImage).name),
    );
    assert.throws(() => FileDevice.open(path), { code: "EBUSY" });
    device.close();
    FileDevice.open(path).close();
    libc.symbols.close(copy);
    libc.close();
  }));
