/** REDO records: we replay the kernel's at hundreds of power cuts, and it replays ours. */
import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createHammer, openHammer } from "../../../core/hammer/format.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import { nearFifoEnd, put } from "../../core/hammer/support.js";
import { saveDevice } from "../../support/hammer_judges.js";
import { readAll } from "../../support/workload.js";
import { crashStates, FsyncWorkload, newDisk } from "../fsync_workload.js";
import { guestTest, RECOVERY, withGuest } from "../guest.js";
import { readWriteLog } from "../write_log.js";

const CUTS = 150;

/**
 * Some states cannot be recovered (docs/format_hammer.md says which), and how often the kernel passes
 * through them depends on timing. `tolerance` is the share of files that may come out wrong.
 */
const RUNS = [
  { name: "fsync alone", tolerance: 0.02 },
  { name: "fsync beside sync", syncSeconds: 0.05, tolerance: 0.03 },
  { name: "the default, relaxed fsync beside sync", mode: 3, syncSeconds: 0.1, tolerance: 0.08 },
  { name: "a log with gaps", limit: 60_000, syncSeconds: 0.2, tolerance: 0.1 },
];

/** Recovers at evenly spaced writes of a log, and counts the files by what they come out as. */
function recoverAtCuts(disk, entries, workload) {
  const counts = { right: 0, olderThanFsync: 0, neverExisted: 0 };
  const interval = Math.ceil(entries.length / CUTS);
  for (const { at, device, synced } of crashStates(disk, entries, (at) => at % interval === 0)) {
    const volume = openHammer([device], { readOnly: true });
    const fs = volume.mount();
    for (const file of workload.files.keys()) {
      const step = workload.lastStepWith(file, readAll(fs, fs.lookup(fs.root, `${file}`).ino));
      counts[step < 0 ? "neverExisted" : step < (synced[file] ?? 0) ? "olderThanFsync" : "right"]++;
    }
    if (at % (10 * interval) > 0) continue;
    const errors = volume.check().problems.filter(({ severity }) => severity === "error");
    assert.deepEqual(errors, [], `after write ${at}`);
  }
  return counts;
}

guestTest("hammer: we recover the files that the kernel synced", async (temp, t) => {
  const empty = newDisk();
  const disks = RUNS.map((_, i) => ({
    path: saveDevice(empty, `${temp}/${i}`),
    log: `${temp}/${i}.log`,
  }));
  await withGuest({ disks }, async (guest) => {
    for (const [i, { name, mode = 2, limit = 4 * MiB, syncSeconds, tolerance }] of RUNS.entries()) {
      await t.step(name, async () => {
        const workload = new FsyncWorkload(i + 1);
        await guest.put("pool", workload.pool);
        await guest.run(`
          sysctl vfs.hammer.fsync_mode=${mode} vfs.hammer.limit_redo=${limit}
          mount_hammer ${guest.disks[i]}s2 /mnt
          ${workload.script(`${guest.disks[i]}s1`, syncSeconds)}
          umount /mnt
        `);
        const counts = recoverAtCuts(empty.clone(), readWriteLog(disks[i].log), workload);
        const wrong = counts.olderThanFsync + counts.neverExisted;
        console.log(name, counts);
        assert.ok(counts.right > CUTS && wrong <= tolerance * (wrong + counts.right));
      });
    }
  });
});

/** Runs a workload on a new file system, and leaves all since its last commit in REDO records. */
function crashedImage(workload, { wraps }) {
  const device = new SparseDevice(GiB);
  const volume = createHammer([device], { undoSize: 64 * MiB });
  const fs = volume.mount();
  if (wraps) nearFifoEnd(volume, 24_000);
  const inos = workload.files.map((_, file) => put(fs, `${file}`, ""));
  for (const ino of inos) fs.fsync(ino);
  const { commits } = volume.counters;
  for (const step of workload.files[0].keys()) {
    if (step === 20 && !wraps) volume.commit();
    for (const [file, ino] of inos.entries()) {
      const { isSync, size, seek, data } = workload.files[file][step];
      if (isSync) fs.fsync(ino);
      else if (data) fs.write(ino, seek * data.length, data);
      else fs.truncate(ino, size);
    }
  }
  for (const ino of inos) fs.fsync(ino);
  assert.equal(volume.counters.commits - commits, wraps ? 0 : 1);
  return device;
}

guestTest("hammer: the kernel replays the truncations and writes that we log", async (temp) => {
  const workloads = [1, 2, 3, 4].map((seed) => new FsyncWorkload(seed, { steps: 60 }));
  const disks = workloads.map((workload, i) =>
    saveDevice(crashedImage(workload, { wraps: i === 0 }), `${temp}/${i}`)
  );
  await withGuest({ disks }, async (guest) => {
    for (const [disk, { files }] of workloads.entries()) {
      await guest.withMount(
        { type: "hammer", disk, expect: [...RECOVERY, /-\d+ extbytes$/] },
        async () => {
          for (const [file, steps] of files.entries()) {
            const bytes = await guest.get(`/mnt/${file}`);
            assert.ok(steps.at(-1).content.equals(bytes), `disk ${disk}, file ${file}`);
          }
        },
      );
    }
  });
});
