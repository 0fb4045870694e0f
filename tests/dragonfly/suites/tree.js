/** The kernel sees a tree that we wrote, with all its metadata, on every version of each format. */
import assert from "node:assert/strict";
import { buildImage, decodeName, FileFlag, openDevice, openVolume } from "../../../mod.ts";
import { writeSampleTree } from "../../support/sample_tree.js";
import { guestTest, withGuest } from "../guest.js";
import { assertSameListing, listImage, listInGuest } from "../listing.js";

const VERSIONS = { hammer: [1, 2, 3, 4, 5, 6, 7], hammer2: [1] };

/** What a directory on the host cannot hold without privileges, or at all. */
const ODDITIES = {
  "set-id": { type: "file", mode: 0o6751, uid: 1001, gid: 4_000_000_000 },
  "sticky": { type: "directory", mode: 0o1777, uid: 65534, gid: 5 },
  "no access": { type: "file", mode: 0 },
  "flagged": { type: "file", flags: FileFlag.uchg | FileFlag.nodump | FileFlag.sappnd },
  "dated": { type: "file", mtimeUs: 4_200_000_000_123_456, ctimeUs: 1_000_001 },
  "hole": { type: "file", size: 3_000_001 },
  "fifo": { type: "fifo", mode: 0o620 },
  "socket": { type: "socket" },
  "character": { type: "character", major: 3, minor: 7 },
  "block": { type: "block", major: 4, minor: 8 },
  "longest link": { type: "symlink", target: "x".repeat(1023) },
  "line\nbreak é": { type: "symlink", target: "two\nlines" },
  [decodeName(Uint8Array.of(0xff, 0xfe))]: { type: "file", size: 1 },
};

async function makeImage(image, options) {
  await buildImage(image, { size: "2G", ...options });
  const volume = openVolume([openDevice(image)]);
  const fs = volume.mount();
  for (const [name, inode] of Object.entries(ODDITIES)) fs.create(fs.root, name, inode);
  volume.close();
}

for (const [type, versions] of Object.entries(VERSIONS)) {
  guestTest(`${type}: the kernel sees our tree with all its metadata`, async (temp, t) => {
    const from = `${temp}/tree`;
    writeSampleTree(from);
    const disks = versions.map((version) => `${temp}/version${version}`);
    for (const [i, version] of versions.entries()) {
      await makeImage(disks[i], { type, version, from });
    }
    await withGuest({ disks }, async (guest) => {
      for (const [disk, version] of versions.entries()) {
        await t.step(`version ${version}`, async () => {
          const ours = listImage(disks[disk]);
          const seen = await guest.withMount({ type, disk }, () => listInGuest(guest, "/mnt"));
          assertSameListing(seen, ours);
          // The library could misread what it miswrote, so the kernel must also see what was asked.
          for (const [name, { major: _, minor: __, ...asked }] of Object.entries(ODDITIES)) {
            const entry = seen.get(`./${name}`);
            assert.deepEqual(entry, { ...entry, ...asked }, name);
          }
        });
      }
    });
  });
}
