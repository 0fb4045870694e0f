import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { buildImage } from "../../../backends/images/build_image.ts";
import { extractToDirectory } from "../../../backends/images/extract_image.ts";
import { openDevice } from "../../../backends/devices/open_device.ts";
import { PipeReader, PipeWriter } from "../../../backends/workers/pipe.ts";
import { isLarge, ReadAhead } from "../../../backends/workers/read_ahead.ts";
import { Ring } from "../../../backends/workers/ring.ts";
import { checkInShares, checkShare } from "../../../backends/workers/shared_check.ts";
import { openVolume } from "../../../core/formats.ts";
import { hammerfs } from "../../support/cli.js";
import { withTemp } from "../../support/temp.js";

function sh(cwd, script) {
  const { code, stdout, stderr } = new Deno.Command("sh", { args: ["-ec", script], cwd })
    .outputSync();
  const text = new TextDecoder().decode(Uint8Array.from([...stdout, ...stderr]));
  assert.equal(code, 0, text);
  return text;
}

/** Enough entries for workers, with data that compresses, that does not, and that changes halfway. */
function makeTree(top) {
  Deno.mkdirSync(`${top}/tree/small`, { recursive: true });
  for (let i = 0; i < 1100; i++) {
    Deno.writeTextFileSync(`${top}/tree/small/${i}`, `line ${i}\n`.repeat(i % 7 * i / 4));
  }
  sh(
    `${top}/tree`,
    `head -c 5000000 /dev/urandom >noise; seq 500000 | sed 's/.*/& is a number, and so it stays/' >text
    cat noise text noise | head -c 9000000 | tail -c 6000001 >mixed
    truncate -s 9M holes; echo end >>holes; ln text again; ln -s text "$(printf 'raw\\377')"; mkfifo pipe`,
  );
  assert.ok(isLarge(`${top}/tree`) && !isLarge(`${top}/nothing`));
}

async function withVolume(path, body) {
  const volume = openVolume([openDevice(path, { readOnly: true })]);
  try {
    return await body(volume, volume.mount());
  } finally {
    volume.close();
  }
}

Deno.test("workers", (t) =>
  withTemp(async (top) => {
    makeTree(top);
    const [from, image] = [`${top}/tree`, `${top}/0.img`];
    const options = { from, sourceDateEpoch: 2e9, force: true, sync: false };

    for (const mode of [{ type: "hammer" }, { compress: "zlib:1" }, { compress: "lz4" }]) {
      await t.step(`leave the image the same: ${Object.values(mode)}`, async () => {
        for (const workers of [0, 1, 3]) {
          await buildImage(`${top}/${workers}.img`, { ...options, ...mode, workers });
        }
        sh(top, "cmp 0.img 1.img; cmp 0.img 3.img");
      });
    }

    await t.step("compress ahead of the writer", async () => {
      const ahead = new ReadAhead({ path: `${from}/text`, skip: [], algo: 2 }, 1, assert.fail);
      const known = [];
      for await (const { bytes } of ahead) {
        if (!bytes) continue;
        // A slow reader leaves the worker time.
        if (known.length < 8) await new Promise((resolve) => setTimeout(resolve, 50));
        known.push(ahead.packedAhead(bytes.subarray(0, 65536), 2));
        assert.equal(ahead.packedAhead(bytes.slice(0, 65536), 2), undefined);
        assert.equal(ahead.packedAhead(bytes.subarray(0, 65536), 3), undefined);
      }
      await ahead.close();
      assert.ok(known.some((packed) => packed?.length <= 32768));
    });

    await t.step("are the command's too, which refuses a bad count", () => {
      const build = (HAMMERFS_WORKERS) =>
        hammerfs(["build", `${top}/cli.img`, "--from", from, "--compress=lz4"], {
          env: { HAMMERFS_WORKERS, SOURCE_DATE_EPOCH: "2000000000" },
        });
      assert.match(build("many").stderr, /^hammerfs: HAMMERFS_WORKERS is 'many'.*\n$/);
      assert.equal(build("2").code, 0);
      sh(top, "cmp 0.img cli.img");
    });

    await t.step("end when the tree does not fit, and pass on a source's failure", async () => {
      const small = { ...options, size: "24M", compress: "none", workers: 2 };
      await assert.rejects(buildImage(`${top}/small.img`, small), /does not fit/);
      await assert.rejects(buildImage(`${top}/small.img`, { ...small, version: 9 }), /version/);
      const ahead = new ReadAhead({ path: `${top}/gone`, skip: [] }, 1, assert.fail);
      await assert.rejects(Array.fromAsync(ahead), { code: "ENOENT", path: `${top}/gone` });
      await ahead.close();
    });

    await t.step("extract the tree, and pass on the host's failure", () =>
      withVolume(image, async (_, fs) => {
        await extractToDirectory(fs, fs.root, `${top}/out`, { workers: 1 });
        const list =
          "find . -printf '%p %y %m %n %s %l\\n' ! -type d -printf '%Ts\\n' | grep -av ' d ' | sort";
        assert.equal(sh(`${top}/out`, list), sh(from, list));
        sh(top, "diff -r --no-dereference -x pipe tree out; mkdir -p busy/mixed/full");
        await assert.rejects(
          extractToDirectory(fs, fs.root, `${top}/busy`, { workers: 1 }),
          { code: "ENOTEMPTY", path: `${top}/busy/mixed` },
        );
        assert.equal(sh(top, "ls -A busy"), "again\nholes\nmixed\n");
      }));

    await t.step("share a check, and between them miss no damage", async () => {
      const job = { paths: [image], partition: [] };
      assert.deepEqual(
        await checkInShares(job, 2),
        await withVolume(image, (v) =>
          v.check()),
      );

      const device = openDevice(image);
      const bytes = new Uint8Array(device.size);
      device.read(0, bytes);
      const mark = Deno.readFileSync(`${from}/noise`).subarray(1_500_000, 1_500_032);
      device.write(Buffer.from(bytes.buffer).indexOf(mark), Uint8Array.of(~mark[0]));
      device.close();
      const owners = new Int32Array(new SharedArrayBuffer(4 << 16)).fill(2);
      assert.deepEqual(
        [1, 2].map((thread) =>
          checkShare({ ...job, owners, thread }).clean
        ),
        [
          true,
          false,
        ],
      );
      assert.equal(await checkInShares(job, 2), undefined);

      const damaged = [];
      await withVolume(image, (_, fs) =>
        extractToDirectory(fs, fs.root, `${top}/rest`, {
          workers: 1,
          onDamage: (_, path) => damaged.push(path),
        }));
      assert.deepEqual(damaged, ["noise"]);
      sh(top, "test ! -e rest/noise; diff -r --no-dereference -x pipe -x noise tree rest");
    });
  }));

Deno.test("a message may be longer than a slot, and cut in the middle of a character", () => {
  const ring = new Ring();
  const [writer, reader] = [new PipeWriter(ring), new PipeReader(new Ring(ring.memory))];
  const events = [
    { kind: "chunk", offset: 65536, bytes: Uint8Array.of(1, 2, 3) },
    { kind: "entry", path: `\udcff\n${"€".repeat(100_000)}` },
    { kind: "end" },
  ];
  for (const event of events) writer.send(event);
  assert.deepEqual([reader.receive(), reader.receive(), reader.receive()], [[], [], events]);
  assert.equal(reader.receive(1), undefined);
});
