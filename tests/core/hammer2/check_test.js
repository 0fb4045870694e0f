import assert from "node:assert/strict";
import { SparseDevice } from "../../../backends/devices/sparse.ts";
import { createVolume, openVolume } from "../../../core/formats.ts";
import { Segment } from "../../../core/hammer2/ondisk/freemap_leaf.ts";
import { BlockType } from "../../../core/hammer2/ondisk/layout.ts";
import { decodeName, encodeName } from "../../../core/fs/names.ts";
import { GiB, MiB } from "../../../core/base/size.ts";
import { seeded } from "../../support/random.js";
import { assertClean, readAll } from "../../support/workload.js";
import { editBlock, editHeader, findBlock } from "./surgery.js";

const LONG = "n".repeat(100);
const good = new SparseDevice(5 * GiB);
const ino = {};
{
  const random = seeded(1);
  const volume = createVolume([good], { label: ["DATA", "OTHER"] });
  const fs = volume.mount();
  const file = (directory, name, bytes, modes = {}) => {
    ino[name] = fs.create(directory, name, { type: "file" });
    fs.setModes(ino[name], modes);
    fs.write(ino[name], 0, bytes);
  };
  ino.dir = fs.create(fs.root, "dir", { type: "directory" });
  ino.sub = fs.create(ino.dir, "sub", { type: "directory" });
  ino.inner = fs.create(ino.sub, "inner", { type: "directory" });
  file(ino.dir, "big", random.bytes(6 * 65536 + 3000));
  file(ino.dir, "tiny", random.bytes(100));
  file(ino.dir, "lz4", random.text(95_000));
  file(ino.dir, "zlib", random.text(30_000), { compress: "zlib" });
  file(ino.dir, "crc", random.bytes(5000), { check: "crc32" });
  file(ino.dir, "sha", random.bytes(5000), { check: "sha192" });
  file(ino.dir, "unchecked", random.bytes(5000), { check: "none" });
  file(ino.dir, LONG, random.bytes(10));
  volume.commit();
}

const isInode = (name) => ({ inode }) => inode?.inum === ino[name];
const isPfs = (name) => ({ inode }) => inode && decodeName(inode.nameBytes) === name;
const isData = (name, key = 0) => ({ ref, owner }) =>
  ref.type === BlockType.data && owner.inum === ino[name] && ref.key === key;
const isIndirect = (name) => ({ ref, owner }) =>
  ref.type === BlockType.indirect && owner.inum === ino[name];
const isEntry = (name) => ({ ref }) => ref.type === BlockType.dirent && ref.inum === ino[name];
const isLeaf = ({ ref }) => ref.type === BlockType.freemap_leaf;
const LAST = 6 * 65536;

const edit = (match, change) => (device) =>
  editBlock(device, (block) => match(block) && (change(block, device), true));
const header = (change) => (device) => editHeader(device, change);
const offsetOf = (device, match) => findBlock(device, (block) => match(block) && block.ref.offset);
const flip = (match, at = 5) => (device) => flipByte(device, offsetOf(device, match) + at);
const both = (...steps) => (device) => steps.forEach((step) => step(device));

function flipByte(device, offset) {
  const byte = new Uint8Array(1);
  device.read(offset, byte);
  device.write(offset, byte.map((value) => value ^ 0x10));
}

/** Changes the freemap's record of the segment that holds a block, or an offset. */
const segment = (where, change) => (device) => {
  const offset = typeof where === "number" ? where : offsetOf(device, where);
  const record = ({ page }) => new Segment(page, Math.floor(offset / (4 * MiB)) * 128);
  edit(isLeaf, (leaf) => change(record(leaf), offset % (4 * MiB)))(device);
};

const snapshot = (device) => openVolume([device]).snapshot("DATA", "SNAP");

/** What is done, the rule that must report it, and the path that the report must name. */
const DAMAGE = {
  "a header's first sector": [(d) => flipByte(d, 2 * GiB + 0x70), "header"],
  "a header's root blockset": [(d) => flipByte(d, 4 * GiB + 0x220), "header"],
  "a header's tail": [(d) => flipByte(d, 0xa000), "header"],
  "a stale header of another file system": [
    (device) => {
      const other = new SparseDevice(5 * GiB);
      createVolume([other]).commit();
      const stale = new Uint8Array(65536);
      other.read(0, stale);
      device.write(4 * GiB, stale);
    },
    "header",
  ],
  "allocator_free": [header((h) => h.allocator_free += 16384), "free-count"],
  "allocator_size": [header((h) => h.allocator_size = 2 ** 40), "free-count"],
  "a freemap that was given up": [header((h) => h.freemap_tid = 0), "freemap-lag"],
  "no freemap": [header((h) => h.freemap_blockset.fill(0)), "freemap", "/dir/big"],

  "a bit of xxhash64 data": [flip(isData("big", 65536)), "check-code", "/dir/big"],
  "a bit of crc32 data": [flip(isData("crc")), "check-code", "/dir/crc"],
  "a bit of sha192 data": [flip(isData("sha")), "check-code", "/dir/sha"],
  "a bit in a block's padding": [flip(isData("crc"), 8000), "check-code", "/dir/crc"],
  "a bit of an inode": [flip(isInode("tiny")), "check-code", "/dir/tiny"],
  "a bit of an indirect block": [flip(isIndirect("big")), "check-code", "/dir/big"],
  "a bit of a long name": [flip(isEntry(LONG)), "check-code", "/dir"],
  "a bit of the inode index": [
    flip(({ ref, owner }) => ref.type === BlockType.indirect && owner.inum === 1),
    "check-code",
    "/",
  ],
  "a bit of the freemap": [flip(isLeaf), "check-code"],

  "a block in a reserved segment": [
    edit(isData("big"), ({ ref }) => ref.data_off = GiB + 50 * 65536 + 16),
    "reserved",
    "/dir/big",
  ],
  "a block in the boot area": [
    edit(isData("big"), ({ ref }) => ref.data_off = 8 * MiB + 16),
    "reserved",
    "/dir/big",
  ],
  "a block past the end": [
    edit(isData("big"), ({ ref }) => ref.data_off = 6 * GiB + 16),
    "placement",
    "/dir/big",
  ],
  "a block across a 64 KiB boundary": [
    edit(isData("big"), ({ ref }) => ref.data_off += 16384),
    "placement",
    "/dir/big",
  ],
  "two blocks that overlap": [
    (d) => {
      const offset = offsetOf(d, isData("big"));
      edit(isData("crc"), ({ ref }) => ref.data_off = offset + 8192 + 13)(d);
    },
    "overlap",
    "/dir/crc",
  ],

  "a live block marked free": [
    segment(isData("big"), (s, at) => (s.setState(at >> 14, 0), s.avail += 16384)),
    "freemap",
    "/dir/big",
  ],
  "linear before live data": [
    segment(isData("crc"), (s, at) => s.linear = at + 1024),
    "freemap",
    "/dir/crc",
  ],
  "linear in a free chunk": [segment(isData("big"), (s) => s.linear = 4 * MiB - 1024), "freemap"],
  "avail": [segment(isData("big"), (s) => s.avail -= 16384), "freemap"],
  "class": [segment(isData("big"), (s) => s.class = 0x030e), "freemap"],
  "reserved space marked free": [segment(0, (s) => s.reset(true)), "freemap"],
  "bigmask": [edit(isLeaf, ({ ref }) => ref.bigmask = 0), "freemap"],
  "a freemap block out of rotation": [edit(isLeaf, ({ ref }) => ref.data_off += 65536), "freemap"],

  "unsorted blockrefs": [
    edit(isIndirect("big"), ({ slots: [a, b] }) => [a.key, b.key] = [b.key, a.key]),
    "key-order",
    "/dir/big",
  ],
  "overlapping blockrefs": [
    edit(isIndirect("big"), ({ slots }) => slots[0].keybits = 17),
    "key-order",
    "/dir/big",
  ],
  "a key outside its indirect block": [
    edit(isData("big", LAST), ({ ref }) => ref.key = 2 ** 30),
    "key-range",
    "/dir/big",
  ],
  "a misaligned indirect block": [
    edit(isIndirect("big"), ({ ref }) => ref.key = 65536),
    "key-range",
    "/dir/big",
  ],
  "an indirect block of 8 KiB": [
    edit(isIndirect("big"), ({ ref }) => ref.data_off--),
    "block-size",
    "/dir/big",
  ],
  "data_count": [edit(isIndirect("big"), ({ ref }) => ref.data_count++), "counts", "/dir/big"],
  "inode_count": [edit(isPfs("DATA"), ({ ref }) => ref.inode_count--), "counts", "/"],
  "leaf_count": [edit(isInode("dir"), ({ ref }) => ref.leaf_count++), "counts", "/dir"],

  "an inode under another number": [
    edit(isInode("tiny"), ({ inode }) => inode.inum = 5000),
    "inode",
    "/dir/tiny",
  ],
  "an inode's name": [
    edit(isInode("tiny"), ({ inode }) => inode.filename[3] = 0x66),
    "inode",
    "/dir/tiny",
  ],
  "iparent": [edit(isInode("sub"), ({ inode }) => inode.iparent = 1), "parent", "/dir/sub"],
  "a directory with two links": [
    edit(isInode("sub"), ({ inode }) => inode.nlinks = 2),
    "link-count",
    "/dir/sub",
  ],
  "a file's link count": [
    edit(isInode("tiny"), ({ inode }) => inode.nlinks = 2),
    "link-count",
    "/dir/tiny",
  ],
  "directories inside each other": [
    both(
      edit(isEntry("inner"), ({ ref }) => ref.inum = 0),
      edit(isEntry("sub"), ({ ref }) => ref.inum = ino.inner),
      edit(({ ref }) => ref.type === BlockType.dirent && ref.inum === 0, ({ ref }) => {
        ref.inum = ino.sub;
      }),
      edit(isInode("sub"), ({ inode }) => inode.iparent = ino.sub),
      edit(isInode("inner"), ({ inode }) => inode.iparent = ino.dir),
    ),
    "parent",
  ],
  "bytes past the end in an inode": [
    edit(isInode("tiny"), ({ inode }) => inode.u[100] = 1),
    "file-size",
    "/dir/tiny",
  ],
  "too much data for an inode": [
    edit(isInode("tiny"), ({ inode }) => inode.size = 513),
    "file-size",
    "/dir/tiny",
  ],
  "pfs_inum": [
    edit(isPfs("DATA"), ({ inode }) => inode.pfs_inum--),
    "inode-number",
    `/dir/${LONG}`,
  ],
  "an inode number below 1024": [
    both(
      edit(({ ref, owner }) => ref.type === BlockType.indirect && owner.inum === 1, ({ ref }) => {
        ref.setRange(0, 0, 14);
      }),
      edit(isInode("dir"), ({ ref, inode }) => ref.key = inode.inum = 16),
    ),
    "inode",
  ],

  "an entry under the wrong hash": [
    edit(isEntry("tiny"), ({ ref }) => ref.check = encodeName("tinz")),
    "name-hash",
    "/dir",
  ],
  "a name with a slash": [edit(isEntry("tiny"), ({ ref }) => ref.check[1] = 0x2f), "name", "/dir"],
  "a long name in a blockref": [
    edit(isEntry("tiny"), ({ ref }) => ref.namlen = 65),
    "name",
    "/dir",
  ],
  "an entry without an inode": [
    edit(isEntry("tiny"), ({ ref }) => ref.inum = 9999),
    "entry",
    "/dir/tiny",
  ],
  "an entry of the wrong type": [
    edit(isEntry("tiny"), ({ ref }) => ref.objectType = 1),
    "entry",
    "/dir/tiny",
  ],
  "an inode without an entry": [(d) => {
    const volume = openVolume([d]);
    volume.mount().destroyEntry(ino.dir, "tiny");
    volume.commit();
  }, "orphan"],

  "a last block of the wrong size": [
    edit(isInode("big"), ({ inode }) => inode.size += 2000),
    "block-size",
    "/dir/big",
  ],
  "a block past the end of its file": [
    edit(isInode("big"), ({ inode }) => inode.size = LAST),
    "file-size",
    "/dir/big",
  ],
  "an LZ4 length": [
    edit(isData("lz4"), ({ page }) => page.view.setUint32(0, 70_000, true)),
    "compression",
    "/dir/lz4",
  ],
  "an LZ4 block": [
    edit(isData("lz4"), ({ page }) => page.bytes.fill(0x0f, 4, 40)),
    "compression",
    "/dir/lz4",
  ],
  "a file's last LZ4 block": [
    edit(isData("lz4", 65536), ({ page }) => page.bytes.fill(0x0f, 4, 40)),
    "compression",
    "/dir/lz4",
  ],
  "a zlib stream": [
    edit(isData("zlib"), ({ page }) => page.bytes[30] ^= 1),
    "compression",
    "/dir/zlib",
  ],

  "an entry under the super-root": [
    edit(isPfs("OTHER"), ({ ref }) => ref.type = BlockType.dirent),
    "block-type",
  ],
  "a PFS without its flag": [edit(isPfs("OTHER"), ({ ref }) => ref.flags = 0), "pfs"],
  "two masters with one pfs_clid": [
    (d) => {
      const clid = findBlock(d, (block) => isPfs("DATA")(block) && block.inode.pfs_clid);
      edit(isPfs("OTHER"), ({ inode }) => inode.pfs_clid = clid)(d);
    },
    "pfs",
  ],
  "a snapshot without pfs_lsnap_tid": [
    both(snapshot, edit(isPfs("SNAP"), ({ inode }) => inode.pfs_lsnap_tid = 0)),
    "snapshot",
  ],
  "a snapshot's source without pfs_lsnap_tid": [
    both(snapshot, edit(isPfs("DATA"), ({ inode }) => inode.pfs_lsnap_tid = 0)),
    "snapshot",
    "/dir/unchecked",
  ],
};

Deno.test("check finds nothing in the image that the damage is planted in", () => {
  const device = good.clone();
  edit(isData("big"), () => {})(device);
  assert.deepEqual(openVolume([device], { readOnly: true }).check().problems, []);
  snapshot(device);
  assert.deepEqual(openVolume([device], { readOnly: true }).check().problems, []);
});

for (const [name, [damage, kind, path]] of Object.entries(DAMAGE)) {
  Deno.test(`check finds damage: ${name}`, () => {
    const device = good.clone();
    damage(device);
    const { clean, problems } = openVolume([device], { readOnly: true }).check();
    assert.equal(clean, false);
    const found = problems.filter((problem) =>
      problem.kind === kind && problem.severity === "error"
    );
    const isNamed = (problem) => !path || (problem.path === path && problem.pfs);
    assert.ok(found.some(isNamed), JSON.stringify(problems.slice(0, 5), null, 1));
  });
}

const NOTES = {
  "an entry whose inode is gone": [(device) => {
    const volume = openVolume([device]);
    volume.mount().destroyInode(ino.tiny);
    volume.commit();
  }, "entry"],
  "a freemap that lags": [header((h) => h.freemap_tid--), "freemap-lag"],
  "a free count that is too low": [header((h) => h.allocator_free -= 16384), "free-count"],
  "a clear bigmask bit": [edit(isLeaf, ({ ref }) => ref.bigmask &= ~(1 << 16)), "freemap"],
  "a live block that is staged for freeing": [
    segment(isData("big"), (s, at) => s.setState((at >> 14) + 3, 2)),
    "freemap",
  ],
};

for (const [name, [leave, kind]] of Object.entries(NOTES)) {
  Deno.test(`check only notes what DragonFly leaves: ${name}`, () => {
    const device = good.clone();
    leave(device);
    const { clean, problems } = openVolume([device], { readOnly: true }).check();
    assert.deepEqual(problems.map((one) => [one.severity, one.kind]), [["warning", kind]]);
    assert.ok(clean);
  });
}

for (const size of [0, 300, 65536, 70_000]) {
  Deno.test(`blocks past the end of a file of ${size} bytes never show when it grows`, () => {
    const growths = [
      (fs) => fs.truncate(ino.big, LAST),
      (fs) => fs.write(ino.big, LAST - 1, Uint8Array.of(0)),
      (fs) => fs.write(ino.big, 2 * 65536, new Uint8Array(65536)),
      (fs) => [400, 1000, 66_000, LAST].forEach((n) => n > size && fs.truncate(ino.big, n)),
    ];
    for (const grow of growths) {
      const device = good.clone();
      edit(isInode("big"), ({ inode }) => inode.size = size)(device);
      const fs = openVolume([device]).mount();
      grow(fs);
      assert.equal(readAll(fs, ino.big).subarray(size).findIndex(Boolean), -1, `${grow}`);
    }
  });
}

const LEFTOVERS = {
  big: edit(isData("big", LAST), ({ page }) => page.bytes[3500] = 1),
  tiny: edit(isInode("tiny"), ({ inode }) => inode.size = 0),
};

for (const [name, leave] of Object.entries(LEFTOVERS)) {
  Deno.test(`bytes that DragonFly leaves past the end are a warning, and never show: ${name}`, () => {
    const device = good.clone();
    leave(device);
    const volume = openVolume([device]);
    const found = volume.check().problems.map(({ severity, kind, path }) => [severity, kind, path]);
    assert.deepEqual(found, [["warning", "file-size", `/dir/${name}`]]);
    const fs = volume.mount();
    const { ino } = fs.lookup(fs.lookup(1, "dir").ino, name);
    const { size } = fs.stat(ino);
    const end = name === "big" ? LAST + 3600 : 100;
    fs.write(ino, end, Uint8Array.of(7));
    assert.deepEqual([...readAll(fs, ino).subarray(size)], [...new Array(end - size).fill(0), 7]);
    assert.deepEqual(volume.check().problems, []);
  });
}

Deno.test("check names a damaged file in every PFS that shares it", () => {
  const device = good.clone();
  snapshot(device);
  flip(isData("big", 65536))(device);
  const { problems } = openVolume([device], { readOnly: true }).check();
  assert.deepEqual(problems.map(({ pfs, path }) => `${pfs}:${path}`).sort(), [
    "DATA:/dir/big",
    "SNAP:/dir/big",
  ]);
});

Deno.test("damaged data is an error for that file alone", () => {
  const device = good.clone();
  flip(isData("big", 65536))(device);
  const volume = openVolume([device]);
  const fs = volume.mount();
  assert.throws(() => readAll(fs, ino.big), { name: "CorruptionError", code: "EIO" });
  assert.throws(() => fs.write(ino.big, 65540, new Uint8Array(4)), { code: "EIO" });
  assert.equal(readAll(fs, ino.lz4).length, 95_000);
  fs.unlink(ino.dir, "big");
  assertClean(volume);
});

Deno.test("cleanup frees nothing while metadata is damaged, and destroy removes the damage", () => {
  const device = good.clone();
  flip(isInode("big"))(device);
  const volume = openVolume([device]);
  const { free } = volume.info();
  assert.throws(() => volume.cleanup(), /no space is freed while metadata is damaged/);
  assert.equal(volume.info().free, free);
  volume.mount().destroyEntry(ino.dir, "big");
  volume.mount().destroyInode(ino.big);
  assert.ok(volume.cleanup().freedBytes >= 6 * 65536);
  assertClean(volume);
});

for (const name of ["allocator_free", "avail", "a live block marked free", "no freemap"]) {
  Deno.test(`cleanup mends ${name}`, () => {
    const device = good.clone();
    DAMAGE[name][0](device);
    const volume = openVolume([device]);
    volume.cleanup();
    assertClean(volume);
  });
}

Deno.test("a freemap that lags is caught up before anything is written", () => {
  const device = good.clone();
  let old;
  editHeader(device, (h) => old = [h.freemap_blockset.slice(), h.freemap_tid, h.allocator_free]);
  const volume = openVolume([device]);
  const late = volume.mount().create(1, "late", { type: "file" });
  const content = seeded(2).bytes(300_000);
  volume.mount().write(late, 0, content);
  volume.commit();
  editHeader(device, (h) => [h.freemap_blockset, h.freemap_tid, h.allocator_free] = old);
  const kinds = openVolume([device], { readOnly: true }).check().problems.map(({ kind }) => kind);
  assert.deepEqual(kinds, ["freemap-lag"]);

  const reopened = openVolume([device]);
  const fs = reopened.mount();
  fs.write(fs.create(1, "later", { type: "file" }), 0, seeded(3).bytes(900_000));
  assertClean(reopened);
  assert.deepEqual(readAll(fs, late), content);
});

Deno.test("a header that makes no sense gets one line", () => {
  const refusals = [
    [(h) => h.sroot_blockset.fill(0), /has no super-root/],
    [(h) => h.version = 3, /is HAMMER2 version 3/],
    [(h) => h.volu_size -= 4096, /misaligned size/],
    [(h) => h.total_size += GiB, /wrong total size/],
    [(h) => h.nvolumes = 2, /volume 1 is missing/],
    [(h) => h.fstype[0]++, /wrong file system type/],
    [(h) => h.allocator_beg = 0, /areas that overlap/],
  ];
  for (const [change, message] of refusals) {
    const device = good.clone();
    editHeader(device, change);
    assert.throws(() => openVolume([device]), message);
  }
});
