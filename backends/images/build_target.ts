/**
 * The file, disk or sparse directory that one volume of a new image goes to. The volume is built in a
 * temporary file, so nothing at the target changes until the image is complete. A file is then renamed
 * into place. For a disk or a directory, the build's writes are recorded and replayed in their order.
 *
 * The methods are called in this order: `claim`, `stage`, `publish`, and always `close`.
 */
import { type BlockDevice, type Extent, ForwardingDevice } from "../../core/device/device.ts";
import { ErasingDevice, occupantOf, occupied } from "../../core/disk/erase.ts";
import { partitionsToFormat } from "../../core/disk/find.ts";
import { SolePartition } from "../../core/disk/new_disk.ts";
import { SECTOR_SIZES } from "../../core/disk/table.ts";
import { FsError, InputError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { MiB, roundDown } from "../../core/base/size.ts";
import type { VolumeInfo } from "../../core/fs/volume.ts";
import { BufferedDevice } from "../../core/device/buffered_device.ts";
import { isRemoteDisk } from "../cluster/address.ts";
import { FileDevice, StagedFileDevice } from "../devices/file.ts";
import { host, type HostStat, system } from "../host/host.ts";
import { splitHostPath, StagedFile, syncName } from "../host/staging.ts";
import { closing, temporaryName } from "../host/system.ts";
import { checkImageName } from "./image_name.ts";
import { refuseIfInUse } from "../devices/in_use.ts";
import { openDevice, type OpenDeviceOptions } from "../devices/open_device.ts";
import { RawDevice } from "../devices/raw.ts";
import { SparseDirectoryDevice } from "../devices/sparse_directory.ts";

const SPARSE_DIRECTORY_NAMES = ["chunks", "lock", "manifest.json"];

/** How a new image is stored, and what it may replace. */
export interface TargetOptions extends Pick<OpenDeviceOptions, "onNotice"> {
  /** Replace a file system or other data at the target. */
  force?: boolean;
  /** Without `force`: asked before anything is replaced, and throws to refuse. Default: refuse. */
  confirm?: (name: string, occupant: string) => void | Promise<void>;
  /** Store each volume as a directory of chunks, not as a file with holes. */
  sparseDirectory?: boolean;
  /** Make each volume a disk with one partition. A size is then that of the whole disk. */
  partitionTable?: "gpt";
  /** The table's sector size, 512 or 4096. Default: the device's, or 512. */
  sectorSize?: number;
}

/** A recorded write, zeroing or flush, to be replayed on a target that cannot be renamed into place. */
export interface RecordedStep extends Extent {
  target: BuildTarget;
  action: "write" | "zero" | "flush";
}

export class BuildTarget {
  readonly path: string;
  /** A partition counts as a disk, even in an image file. */
  readonly kind: "file" | "disk" | "directory";
  /** The host files that belong to the target, and so not in the image. */
  readonly files: HostStat[] = [];
  readonly #options: TargetOptions;
  readonly #isRaw: boolean;
  readonly #replaces: boolean;
  /** What the target holds now. It is kept open so that it stays locked. */
  #old: BlockDevice | undefined;
  #staged: StagedFileDevice | undefined;
  #partition: SolePartition | undefined;
  /** The device that the steps are replayed on. */
  #replayed: BlockDevice | undefined;

  constructor(path: string, options: TargetOptions, partition?: string) {
    if (partition === "none") partition = undefined;
    checkTableOptions(options, partition);
    const { sparseDirectory = false } = options;
    const isRemote = isRemoteDisk(path);
    const stat = isRemote ? undefined : host.stat(path);
    const isSparse = stat?.type === "directory" && SparseDirectoryDevice.isAt(path);
    this.path = path;
    this.#options = options;
    this.#isRaw = isRemote || stat?.type === "block";
    this.kind = this.#isRaw || partition !== undefined
      ? "disk"
      : isSparse || sparseDirectory
      ? "directory"
      : "file";
    if (this.kind !== "disk") checkImageName(path);
    this.#replaces = stat !== undefined;
    if (sparseDirectory && stat && stat.type !== "directory") {
      throw new InputError(`${path} exists and is not a directory`);
    }
    const isMissing = !stat && !isRemote;
    if (isMissing && partition === undefined) return;
    if (isMissing) {
      throw new InputError(`${path} does not exist, so it has no partition '${partition}'`);
    }
    if (stat && !this.#isRaw) this.files.push(stat);
    this.#old = this.#open(isSparse);
    try {
      if (partition !== undefined) this.#selectPartition(partition);
      const [wanted, actual] = [options.sectorSize, this.#old?.sectorSize];
      if (wanted && actual && wanted !== actual) {
        throw new InputError(`${path} has sectors of ${actual} bytes, not ${wanted}`);
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Throws if the target holds data, unless `force` or `confirm` allows it to be overwritten. */
  async claim(): Promise<void> {
    const { force, confirm } = this.#options;
    const old = this.#old;
    if (!old || force) return;
    const occupant = this.kind === "directory"
      ? occupantOf(old) ?? "data"
      : occupantOf(old, this.kind === "file" ? dataExtents(this.path, old.size) : undefined);
    if (occupant && confirm) await confirm(old.name, occupant);
    else if (occupant) throw occupied(old.name, occupant);
  }

  /** The size of a disk or partition. Undefined for a target that can have any size. */
  get fixedSize(): number | undefined {
    return this.kind === "disk" ? this.#old!.size : undefined;
  }

  /** Makes a temporary file beside the target, or in TMPDIR if the target is a disk. */
  scratch(size: number): StagedFileDevice {
    const directory = host.env("TMPDIR") || "/tmp";
    const beside = this.kind === "disk" ? joinPath(directory, "hammerfs") : this.path;
    const staged = new StagedFile(beside);
    const device = new StagedFileDevice(staged, this.kind === "disk" ? directory : this.path);
    try {
      this.files.push(staged.file.stat());
      device.resize(size);
      return device;
    } catch (error) {
      device.close();
      throw error;
    }
  }

  /** The device to build on. Unless the target is a file, what is done to it is added to `steps`. */
  stage(size: number, steps: RecordedStep[]): BlockDevice {
    const { partitionTable } = this.#options;
    const whole = partitionTable ? roundDown(size, this.#sectorSize) : size;
    const staged = this.#staged = this.scratch(whole);
    const device = this.kind === "file"
      ? new BufferedDevice(staged, { sync: false })
      : new BufferedDevice(new RecordingDevice(staged, this, steps));
    return partitionTable ? this.#partition = new SolePartition(device) : device;
  }

  /** Makes a committed file system appear at its targets, which are given in the order of its volumes. */
  static publish(
    targets: readonly BuildTarget[],
    steps: readonly RecordedStep[],
    info: VolumeInfo,
    sync: boolean,
  ): void {
    for (const [id, target] of targets.entries()) {
      target.#partition?.writeTable(info, id, target.#sectorSize);
    }
    // The slow work comes first, so that the volumes then appear in quick succession.
    for (const target of targets) if (sync && target.kind === "file") target.#staged!.flush();
    const buffer = new Uint8Array(MiB);
    for (const step of steps) step.target.#replay(step, buffer, sync);
    for (const target of targets) target.#putInPlace(sync);
  }

  /** Replays a step, with the bytes that its range holds at the end of the build. */
  #replay({ action, offset, length }: RecordedStep, buffer: Uint8Array, sync: boolean): void {
    const device = this.#replayed ??= this.kind === "disk"
      ? new ErasingDevice(this.#old!, this.#isRaw ? "marks" : "all")
      : SparseDirectoryDevice.create(temporarySibling(this.path), this.#staged!.size);
    if (action === "zero") device.zero(offset, length);
    else if (action === "flush" && sync) device.flush();
    for (let done = 0; action === "write" && done < length; done += buffer.length) {
      const piece = buffer.subarray(0, Math.min(buffer.length, length - done));
      this.#staged!.read(offset + done, piece);
      device.write(offset + done, piece);
    }
  }

  /** Puts a new file or directory in the place of the old one. A disk has been written already. */
  #putInPlace(sync: boolean): void {
    if (this.kind === "file") {
      // Publishing takes the old file's lock for itself.
      this.#old?.close();
      this.#staged!.publish({ sync, replace: this.#replaces });
    } else if (this.kind === "directory") {
      const { cwd } = system();
      const aside = this.#replaces ? temporarySibling(this.path) : undefined;
      this.#replayed!.close();
      if (aside) cwd.rename(this.path, aside);
      try {
        cwd.rename(this.#replayed!.name, this.path);
      } catch (error) {
        if (aside) cwd.rename(aside, this.path);
        throw error;
      }
      this.#replayed = undefined;
      if (sync) syncName(this.path);
      this.#old?.close();
      if (aside) removeSparseDirectory(aside);
    }
  }

  /** Drops whatever was not published. */
  close(): void {
    for (const device of [this.#staged, this.#replayed, this.#old]) device?.close();
    if (this.kind === "directory" && this.#replayed) removeSparseDirectory(this.#replayed.name);
  }

  get #sectorSize(): number {
    return this.#options.sectorSize ?? this.#old?.sectorSize ?? 512;
  }

  #open(isSparse: boolean): BlockDevice | undefined {
    if (isRemoteDisk(this.path)) return openDevice(this.path, { onNotice: this.#options.onNotice });
    if (this.kind === "directory") checkReplaceable(this.path, isSparse);
    if (this.kind === "directory" && !isSparse) return undefined;
    refuseIfInUse(this.path);
    const backend = isSparse ? SparseDirectoryDevice : this.#isRaw ? RawDevice : FileDevice;
    return backend.open(this.path);
  }

  #selectPartition(partition: string): void {
    const [device, ...more] = partitionsToFormat(this.#old!, partition);
    if (more.length > 0) throw new InputError(`build fills one partition of ${this.path}`);
    this.#old = device;
  }
}

function checkTableOptions(
  { partitionTable, sectorSize }: TargetOptions,
  partition?: string,
): void {
  if (partitionTable !== undefined && partitionTable !== "gpt") {
    throw new InputError(`'${partitionTable}' is not a partition table that can be made; use gpt`);
  }
  if (partitionTable && partition !== undefined) {
    throw new InputError("a build makes a partition table or fills a partition, not both");
  }
  if (sectorSize === undefined) return;
  if (!partitionTable) throw new InputError("a sector size is only for a partition table");
  if (!SECTOR_SIZES.includes(sectorSize)) {
    throw new InputError(`the sector size must be 512 or 4096, not ${sectorSize}`);
  }
}

/** Passes each change on, and adds it to `steps`. Adjacent changes of one kind become one step. */
class RecordingDevice extends ForwardingDevice {
  readonly #target: BuildTarget;
  readonly #steps: RecordedStep[];

  constructor(inner: BlockDevice, target: BuildTarget, steps: RecordedStep[]) {
    super(inner);
    this.#target = target;
    this.#steps = steps;
  }

  override get name(): string {
    return this.#target.path;
  }

  override write(offset: number, bytes: Uint8Array): void {
    super.write(offset, bytes);
    this.#record("write", offset, bytes.length);
  }

  override zero(offset: number, length: number): void {
    super.zero(offset, length);
    this.#record("zero", offset, length);
  }

  override flush(): void {
    this.#record("flush", 0, 0);
  }

  #record(action: RecordedStep["action"], offset: number, length: number): void {
    const target = this.#target;
    const last = this.#steps.at(-1);
    if (last?.target === target && last.action === action && last.offset + last.length === offset) {
      last.length += length;
    } else this.#steps.push({ target, action, offset, length });
  }
}

function dataExtents(path: string, size: number): Extent[] {
  return closing(system().cwd.open(path), (file) => file.extents(size));
}

function temporarySibling(path: string): string {
  return joinPath(splitHostPath(path)[0], temporaryName());
}

/** Not even --force may remove a directory that has anything of the user's in it. */
function checkReplaceable(path: string, isSparse: boolean): void {
  const [parent, name] = splitHostPath(path);
  if (name === "." || name === ".." || host.lstat(joinPath(parent, name))?.type === "symlink") {
    throw new InputError(`${path} cannot be replaced under that name; give the directory's own`);
  }
  const other = closing(system().cwd.openDirectory(path), (directory) => directory.list())
    .find((name) => !(isSparse && SPARSE_DIRECTORY_NAMES.includes(name)));
  if (other !== undefined) {
    throw new FsError("ENOTEMPTY", `${path} holds '${other}', which is no part of an image`);
  }
}

function removeSparseDirectory(path: string): void {
  closing(system().cwd.openDirectory(path), (directory) => {
    for (const name of directory.list()) {
      if (name !== "chunks") directory.unlink(name);
      else {
        closing(directory.openDirectory(name), (chunks) => {
          for (const chunk of chunks.list()) chunks.unlink(chunk);
        });
        directory.rmdir(name);
      }
    }
  });
  system().cwd.rmdir(path);
}
