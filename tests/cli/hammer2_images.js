/** Images, sound and damaged, for the tests of DragonFly's tools. */
import { FileDevice } from "../../backends/devices/file.ts";
import { openDevice } from "../../backends/devices/open_device.ts";
import { createVolume, openVolume } from "../../core/formats.ts";
import { BlockType } from "../../core/hammer2/ondisk/layout.ts";
import { encodeName } from "../../core/fs/names.ts";
import { MiB } from "../../core/base/size.ts";
import { editBlock, findBlock } from "../core/hammer2/surgery.js";
import { seeded } from "../support/random.js";
import { withTemp } from "../support/temp.js";

export const MOTD = encodeName("hello\n");
export const BIG = seeded(1).bytes(400_000);

export function addFile(fs, directory, name, bytes) {
  const ino = fs.create(directory, name, { type: "file" });
  fs.write(ino, 0, bytes);
  return ino;
}

/** Holds /etc/motd, /etc/sub/deep, /big, a long name, a device, a symlink and /many. */
export function makeImage(path, { size = 64 * MiB, ...options } = {}) {
  const volume = createVolume([FileDevice.create(path, size)], options);
  const fs = volume.mount();
  const directory = (parent, name) => fs.create(parent, name, { type: "directory" });
  const etc = directory(fs.root, "etc");
  addFile(fs, etc, "motd", MOTD);
  addFile(fs, directory(etc, "sub"), "deep", MOTD);
  addFile(fs, fs.root, "big", BIG);
  addFile(fs, fs.root, "é".repeat(100), MOTD);
  fs.create(fs.root, "null", { type: "character", major: 1, minor: 3, mtimeUs: -86_400_000_000 });
  fs.create(fs.root, "link", { type: "symlink", target: "etc/motd" });
  const many = directory(fs.root, "many");
  for (let i = 0; i < 40; i++) fs.create(many, `file-${i}`, { type: "file" });
  volume.close();
  return path;
}

/** A test with an image of its own. */
export function imageTest(name, body, options) {
  Deno.test(name, () => withTemp((dir) => body(makeImage(`${dir}/disk.img`, options), dir)));
}

export function withDevice(path, body) {
  const device = FileDevice.open(path);
  try {
    return body(device);
  } finally {
    device.close();
  }
}

export function withVolume(image, body) {
  const volume = openVolume(image.split(":").map((path) => openDevice(path)));
  try {
    return body(volume);
  } finally {
    volume.close();
  }
}

export function flipBit(path, offset) {
  withDevice(path, (device) => {
    const byte = new Uint8Array(1);
    device.read(offset, byte);
    device.write(offset, byte.map((value) => value ^ 1));
  });
}

const isFile = ({ inode }) => inode?.inum > 1;
const ofType = (type) => ({ ref }) => ref.type === BlockType[type] && ref.radix > 0;

/** Spoils a byte that nothing but the check code depends on. */
function spoil(matches, within) {
  return (path) => {
    const offset = withDevice(path, (d) => findBlock(d, (b) => matches(b) && b.ref.offset));
    flipBit(path, offset + within);
  };
}

function rewrite(matches, change) {
  return (path) =>
    withDevice(path, (device) =>
      editBlock(device, (block) => {
        const child = block.slots.find((ref) => matches({ ref }));
        if (child) change(child, block);
        return Boolean(child);
      }));
}

/** Damage that DragonFly's tools survive, by name. */
export const DAMAGE = {
  data: spoil(ofType("data"), 100),
  inode: spoil(isFile, 0xf0),
  "PFS root": spoil(({ inode }) => inode?.inum === 1, 0xf0),
  indirect: spoil(ofType("indirect"), 2),
  "long name": spoil(ofType("dirent"), 1000),
  freemap: spoil(ofType("freemap_leaf"), 8),
  size: rewrite(ofType("data"), (ref) => ref.radixByte = ref.radixByte & 0xc0 | 20),
  place: rewrite(ofType("data"), (ref) => ref.data_off += 2 ** 40),
  type: rewrite(ofType("data"), (ref) => ref.type = 99),
};

/** Makes an unchecked indirect block its own first child. */
export function plantLoop(path) {
  withDevice(path, (device) =>
    editBlock(device, ({ ref, slots }) => {
      if (ref.type !== BlockType.indirect) return false;
      ref.methods = 0;
      slots[0].slice(0, 128).set(ref.slice(0, 128));
      return true;
    }));
}
