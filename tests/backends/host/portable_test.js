import assert from "node:assert/strict";
import { FileDevice } from "../../../backends/devices/file.ts";
import { system, useSystem } from "../../../backends/host/host.ts";
import { portableSystem } from "../../../backends/host/portable.ts";
import { PortableFile } from "../../../backends/host/portable_file.ts";
import { readHostTree } from "../../../backends/host/read_tree.ts";
import { SparseDirectoryDevice } from "../../../backends/devices/sparse_directory.ts";
import { MiB } from "../../../core/base/size.ts";
import { succeeds as runs } from "../../support/inline_cli.js";
import { withTemp } from "../../support/temp.js";
import { sh, succeeds } from "../../core/tree/support.js";

function portably(body) {
  useSystem(portableSystem());
  return withTemp(body).finally(() => useSystem(undefined));
}

/** Runs `body` while `object[name]` is what `wrap` makes of the real one. */
async function replacing(object, name, wrap, body) {
  const real = object[name];
  object[name] = wrap(real);
  try {
    await body();
  } finally {
    object[name] = real;
  }
}

Deno.test("the portable lock is taken through a descriptor that can write, as NFS demands", () =>
  portably((dir) => {
    const likeNfs = (open) => (path, options) => {
      const file = open(path, options);
      if (!options?.write) file.tryLockSync = () => assert.fail("locked a read-only descriptor");
      return file;
    };
    return replacing(Deno, "openSync", likeNfs, () => {
      const device = FileDevice.create(`${dir}/a.img`, MiB);
      assert.throws(() => FileDevice.open(`${dir}/a.img`), { code: "EBUSY" });
      device.close();
    });
  }));

Deno.test("so is the lock of a sparse directory", () =>
  withTemp((dir) => {
    SparseDirectoryDevice.create(`${dir}/a`, MiB).close();
    const writes = [];
    const noting = (open) => (name, options) => {
      if (name.endsWith("/lock")) writes.push(options?.write);
      return open.call(system().cwd, name, options);
    };
    return replacing(system().cwd, "open", noting, () => {
      SparseDirectoryDevice.open(`${dir}/a`).close();
      assert.deepEqual(writes, [true]);
    });
  }));

Deno.test("the portable host erases a large image without reading it or filling its holes", () =>
  portably(async (dir) => {
    sh(dir, "head -c 8M /dev/urandom > a.img; truncate -s 6G a.img");
    let bytes = 0;
    const counting = (read) =>
      function (into, offset) {
        assert((bytes += into.length) < 256 * MiB, "it reads the holes");
        return read.call(this, into, offset);
      };
    const newfs = () => runs("newfs_hammer2", "-f", `${dir}/a.img`);
    await replacing(PortableFile.prototype, "read", counting, newfs);
    const { size, blocks } = Deno.statSync(`${dir}/a.img`);
    assert.deepEqual([size, blocks * 512 < 4 * MiB], [6 * 1024 * MiB, true]);
    await runs("check", `${dir}/a.img`);
  }));

Deno.test("it punches a hole in the middle of a file, and empties a small one", {
  ignore: !succeeds("command -v fallocate"),
}, () =>
  portably((dir) => {
    sh(dir, "yes | head -c 18M > large; yes | head -c 1M > small");
    for (const [name, offset, length] of [["large", MiB, 16 * MiB], ["small", 0, MiB]]) {
      const device = FileDevice.open(`${dir}/${name}`);
      device.zero(offset, length);
      device.close();
      const { size, blocks } = Deno.statSync(`${dir}/${name}`);
      assert.equal(size, 2 * offset + length);
      assert(blocks * 512 < 2 * offset + 65536, `${name} takes ${blocks} blocks`);
      assert.equal(Number(sh(dir, `tr -d '\\0' < ${name} | wc -c`)), 2 * offset);
    }
  }));

Deno.test("it finds the holes of a source", () =>
  portably((dir) => {
    sh(dir, "truncate -s 3M f; echo x | dd of=f bs=1M seek=2 conv=notrunc status=none");
    const [entry] = readHostTree(`${dir}/f`);
    assert.deepEqual(entry.extents, [{ offset: 2 * MiB, length: 65536 }]);
  }));
