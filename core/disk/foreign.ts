/** Recognizes contents other than HAMMER and HAMMER2, and says what a user can do with each. */
import type { Page } from "../codec/struct.ts";
import { KiB } from "../base/size.ts";
import { hasMark } from "./table.ts";

/** Every mark lies this near to the start. */
export const MARK_BYTES: number = 68 * KiB;

export interface Foreign {
  type: string;
  /** Completes "It is …". */
  noun: string;
  advice: string;
}

type Test = (start: Page) => boolean;

function at(offset: number, ...marks: string[]): Test {
  return ({ bytes }) => marks.some((mark) => hasMark(bytes, offset, mark));
}

function either(...tests: Test[]): Test {
  return (start) => tests.some((test) => test(start));
}

function virtualDisk(type: string, noun: string, test: Test): [Foreign, Test] {
  return [{ type, noun, advice: "convert it with 'qemu-img convert -O raw IMAGE raw.img'" }, test];
}

function packed(type: string, command: string, test: Test): [Foreign, Test] {
  return [{ type, noun: `compressed with ${type}`, advice: `unpack it with '${command}'` }, test];
}

function fileSystem(type: string, noun: string, test: Test, options = "-r"): [Foreign, Test] {
  const advice = `Linux reads it with 'mount ${options}'`;
  return [{ type, noun: `${noun} file system`, advice }, test];
}

/** The magic number has only two bytes, so the block size and the revision must agree with it. */
function ext(features: (compatible: number, incompatible: number) => boolean): Test {
  return (start) => {
    const field = (offset: number): number => start.view.getUint32(KiB + offset, true);
    const isExt = at(KiB + 56, "\x53\xef")(start) && field(24) <= 6 && field(76) <= 1;
    return isExt && features(field(92), field(96));
  };
}

const KNOWN: readonly [Foreign, Test][] = [
  virtualDisk("qcow2", "a qcow2 image", at(0, "QFI\xfb")),
  virtualDisk("vmdk", "a VMDK image", at(0, "KDMV", "COWD", "# Disk DescriptorFile")),
  virtualDisk("vdi", "a VDI image", at(64, "\x7f\x10\xda\xbe")),
  virtualDisk("vhdx", "a VHDX image", at(0, "vhdxfile")),
  virtualDisk("vhd", "a VHD image", at(0, "conectix")),
  packed("gzip", "gunzip -k", at(0, "\x1f\x8b\x08")),
  packed("bzip2", "bunzip2 -k", (start) => at(0, "BZh")(start) && at(4, "1AY&SY")(start)),
  packed("xz", "unxz -k", at(0, "\xfd7zXZ\0")),
  packed("zstd", "unzstd", at(0, "\x28\xb5\x2f\xfd")),
  packed("lz4", "unlz4", at(0, "\x04\x22\x4d\x18")),
  packed("zip", "unzip", at(0, "PK\x03\x04")),
  packed("7z", "7z x", at(0, "7z\xbc\xaf\x27\x1c")),
  [{
    type: "luks",
    noun: "encrypted with LUKS",
    advice: "unlock it with 'cryptsetup open --readonly DEVICE NAME', and use /dev/mapper/NAME",
  }, at(0, "LUKS\xba\xbe")],
  [{
    type: "hammer-mirror",
    noun: "a HAMMER mirror stream",
    advice: "feed it to 'hammer mirror-write' or 'hammer mirror-dump'",
  }, at(0, "\x72\x72\xd9\x4d")],
  [{
    type: "tar",
    noun: "a tar archive",
    advice: "make an image of it with 'hammerfs build IMAGE --from TAR'",
  }, at(257, "ustar\0", "ustar ")],
  [{
    type: "lvm",
    noun: "an LVM physical volume",
    advice: "activate it with 'vgchange -ay', and use the logical volume",
  }, at(512, "LABELONE")],
  [{
    type: "raid",
    noun: "a member of a Linux RAID array",
    advice: "assemble it with 'mdadm --assemble --readonly', and use the array",
  }, either(at(0, "\xfc\x4e\x2b\xa9"), at(4 * KiB, "\xfc\x4e\x2b\xa9"))],
  [
    { type: "swap", noun: "Linux swap space", advice: "it holds no files" },
    at(4 * KiB - 10, "SWAPSPACE2"),
  ],
  fileSystem("ext4", "an ext4", ext((_, incompatible) => incompatible >= 0x40)),
  fileSystem("ext3", "an ext3", ext((compatible) => (compatible & 4) !== 0)),
  fileSystem("ext2", "an ext2", ext(() => true)),
  fileSystem("xfs", "an XFS", at(0, "XFSB")),
  fileSystem("squashfs", "a SquashFS", at(0, "hsqs")),
  fileSystem("ntfs", "an NTFS", at(3, "NTFS    ")),
  fileSystem("exfat", "an exFAT", at(3, "EXFAT   ")),
  fileSystem("fat", "a FAT", either(at(54, "FAT12   ", "FAT16   "), at(82, "FAT32   "))),
  fileSystem("iso9660", "an ISO 9660", at(32 * KiB + 1, "CD001")),
  fileSystem("btrfs", "a Btrfs", at(64 * KiB + 64, "_BHRfS_M")),
  fileSystem("ufs", "a UFS", at(8 * KiB + 1372, "\x54\x19\x01\0"), "-r -t ufs -o ufstype=44bsd"),
  fileSystem(
    "ufs2",
    "a UFS2",
    at(64 * KiB + 1372, "\x19\x01\x54\x19"),
    "-r -t ufs -o ufstype=ufs2",
  ),
];

/** `start` is the first `MARK_BYTES` of a device. */
export function foreignContent(start: Page): Foreign | undefined {
  return KNOWN.find(([, test]) => test(start))?.[0];
}
