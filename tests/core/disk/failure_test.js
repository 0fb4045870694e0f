/** Every command that writes, on a device that fails part of the way through and on a full host. */
import assert from "node:assert/strict";
import { FileDevice } from "../../../backends/devices/file.ts";
import { FaultDevice } from "../../../core/device/fault_device.ts";
import { MiB } from "../../../core/base/size.ts";
import { saveDevice } from "../../support/hammer_judges.js";
import { seeded } from "../../support/random.js";
import {
  assertOneLine,
  isBundle,
  isSoak,
  run,
  sample,
  stateOf,
  withFiles,
} from "./failure_support.js";
import { sh, works } from "./support.js";

const canMount = works(`d=$(mktemp -d); trap 'rmdir $d' EXIT; mount -t tmpfs test $d; umount $d`);
const FULL = /the file system that holds it is full|no space left/;

/** IMG is the image, and DIR a directory of the host. */
const EDITS = [
  "cp DIR/big IMG@DATA/text",
  "cp -a IMG@DATA/etc IMG@DATA/empty",
  "rm -r IMG@DATA/etc",
  "mv IMG@DATA/etc IMG@DATA/many",
  "mkdir -p IMG@DATA/a/b",
  "ln IMG@DATA/noise IMG@DATA/again",
];
const COMMANDS = {
  hammer2: [
    ...EDITS,
    ...[
      "snapshot IMG@DATA new",
      "-s IMG pfs-create new",
      "-s IMG pfs-delete old",
      "cleanup IMG",
      "growfs IMG",
      "setcomp -r zlib IMG@DATA",
      "setcheck crc32 IMG@DATA",
      "emergency-mode-enable IMG",
      "-s IMG connect localhost",
    ].map((line) => `hammer2 ${line}`),
  ],
  hammer: [
    ...EDITS,
    ...[
      "snapq IMG@DATA",
      "snap IMG@DATA/empty",
      "prune-everything IMG@DATA",
      "reblock IMG@DATA",
      "rebalance IMG@DATA",
      "dedup IMG@DATA",
      "cleanup IMG",
      "config IMG@DATA DIR/config",
      "pfs-master IMG@DATA/third",
      "pfs-update IMG@other label=renamed",
      "pfs-downgrade IMG@other",
      "pfs-destroy IMG@other",
      "version-upgrade IMG 7",
    ].map((line) => `hammer ${line}`),
  ],
};

/** HAMMER's cleanup commits as it goes, and so may have made only some of what it keeps in /var. */
function isReached(line, state, after) {
  const withoutLinks = (text) => text.replace(/\nvar\b.*/g, "");
  return line === "hammer cleanup IMG"
    ? withoutLinks(state) === withoutLinks(after)
    : state === after;
}

/** Whether each file is as it was before or as it is after, and none of both is missing. */
function isBetween(...states) {
  const [before, state, after] = states.map((text) => new Set(text.split("\n")));
  return state.isSubsetOf(before.union(after)) && state.isSupersetOf(before.intersection(after));
}

/** Runs `body` with a directory on a file system that `leave` fills up to so many free bytes. */
async function withSmallHost(directory, body) {
  sh(directory, "mkdir host; mount -t tmpfs -o size=100m test host");
  const leave = (bytes) => {
    const used = Number(sh(directory, "df -B1 --output=used host").split("\n")[1]);
    sh(directory, `mount -o remount,size=${Math.max(used + bytes, 4096)} host`);
  };
  try {
    await body(`${directory}/host`, leave);
  } finally {
    sh(directory, "umount host");
  }
}

for (const [type, lines] of Object.entries(COMMANDS)) {
  Deno.test(
    `${type}: a device error is one line, and leaves a whole commit`,
    { ignore: isBundle },
    () =>
      withFiles(async (directory, image) => {
        const original = sample(type);
        const before = stateOf(original);
        for (const line of lines) {
          const whole = new FaultDevice(original.clone());
          const sound = await run(line, directory, image, whole);
          assert.equal(sound.code, 0, `${line}: ${sound.stderr}`);
          const changes = whole.writes + whole.flushes;
          assert.ok(changes > 0, `${line} wrote nothing`);
          const faults = [
            ...Array.from({ length: changes }, (_, i) => [["write", "flush"], i + 1]),
            ...Array.from({ length: whole.reads }, (_, i) => [["read"], i + 1]),
          ];
          const random = seeded(line.length);
          let after;
          for (const [errorOn, errorAt] of isSoak ? faults : [faults[random.int(changes)]]) {
            const medium = original.clone();
            const device = new FaultDevice(medium, { errorOn, errorAt, seed: errorAt });
            const { code, stderr } = await run(line, directory, image, device);
            const what = `${line}, failing ${errorOn} ${errorAt}: ${stderr}`;
            // A read of something that the command can do without may be passed over.
            if (code !== 0 || errorOn[0] !== "read") {
              assertOneLine({ code, stderr }, /injected/, what);
            }
            // Of what a failing disk had not flushed, any part may be there.
            device.cutPower();
            const state = stateOf(medium);
            if (state === before) continue;
            after ??= stateOf(whole);
            // A failed read leaves HAMMER writable, and the steps that were done are committed.
            const isPartial = errorOn[0] === "read";
            assert.ok(
              isReached(line, state, after) || isPartial && isBetween(before, state, after),
              what,
            );
          }
        }
      }),
  );

  Deno.test(
    `${type}: so does a host that fills`,
    { ignore: !canMount || isBundle },
    () =>
      withFiles((directory) =>
        withSmallHost(directory, async (host, leave) => {
          const original = sample(type);
          const before = stateOf(original);
          const image = `${host}/disk.img`;
          const stateOfImage = () => {
            const device = FileDevice.open(image, { readOnly: true });
            try {
              return stateOf(device);
            } finally {
              device.close();
            }
          };
          let failures = 0;
          saveDevice(original, `${directory}/written.img`);
          sh(directory, "cp --sparse=always written.img sound.img");
          for (const line of isSoak ? lines : lines.slice(0, 2)) {
            const whole = original.clone();
            await run(line, directory, `${directory}/disk.img`, whole);
            const after = stateOf(whole);
            for (const free of isSoak ? [0, 4096, 16384, 65536, 300_000, MiB] : [8192]) {
              leave(100 * MiB);
              sh(host, `rm -f disk.img; cp --sparse=always ${directory}/sound.img disk.img`);
              leave(free);
              const { code, stderr } = await run(line, directory, image);
              const what = `${line}, with ${free} bytes free: ${stderr}`;
              const state = stateOfImage();
              assert.ok(
                code === 0 ? state === after : state === before || isReached(line, state, after),
                what,
              );
              if (code === 0) continue;
              failures++;
              assertOneLine({ code, stderr }, FULL, what);
              leave(50 * MiB);
              assert.equal((await run("mkdir IMG@DATA/later", directory, image)).code, 0, what);
            }
          }
          assert.ok(failures > 0);
        })
      ),
  );
}

Deno.test("a full host leaves no half-made image or archive, and spares the old one", {
  ignore: !canMount || isBundle,
}, () =>
  withFiles((directory) =>
    withSmallHost(directory, async (host, leave) => {
      sh(directory, "mkdir tree; cp big tree");
      await run("build DIR/source.img --from DIR/tree", directory);
      saveDevice(sample("hammer"), `${directory}/hammer.img`);
      for (
        const line of [
          "build -f IMG --from DIR/tree",
          "build -f IMG --from DIR/tree --type hammer --partition-table gpt",
          "build IMG.d --from DIR/tree --sparse-directory",
          "newfs_hammer2 -f -s 64m IMG",
          "newfs_hammer -f -L NEW -s 128m IMG",
          "hammer migrate -F DIR/hammer.img IMG",
          "extract DIR/source.img --tar IMG",
          "cp DIR/source.img/big IMG",
        ]
      ) {
        leave(MiB);
        Deno.writeTextFileSync(`${host}/old`, "precious");
        leave(16384);
        assertOneLine(await run(line, directory, `${host}/old`), FULL, line);
        assert.equal(sh(host, "ls -A; cat old"), "old\nprecious", line);
      }
      for (const line of ["extract DIR/source.img IMG", "rescue DIR/source.img IMG"]) {
        assertOneLine(await run(line, directory, `${host}/out`), FULL, line);
        sh(host, "rm -rf out");
      }
    })
  ));
