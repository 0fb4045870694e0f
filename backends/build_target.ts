/** Where a build goes. Nothing at the target changes until the whole image exists elsewhere. */
import { isZero } from "../core/codec/wasm.ts";
import { type BlockDevice, type Extent, ForwardingDevice } from "../core/device.ts";
import { FsError, InputError } from "../core/errors.ts";
import { holdsFileSystem } from "../core/formats.ts";
import { joinPath } from "../core/names.ts";
import { KiB, MiB } from "../core/size.ts";
import { BufferedDevice } from "./buffered.ts";
import { FileDevice, StagedFileDevice } from "./file.ts";
import { host, type HostStat, system } from "./host/host.ts";
import { splitHostPath, StagedFile, syncName } from "./host/staging.ts";
import { closing, temporaryName } from "./host/system.ts";
import { RawDevice } from "./raw.ts";
import { SparseDirectoryDevice } from "./sparse_directory.ts";

/** Partition tables and the marks of file systems lie this near to an end of a disk. */
const DISK_END_BYTES = 8 * MiB;
const SPARSE_DIRECTORY_NAMES = ["chunks", "lock", "manifest.json"];

export interface TargetOptions {
  force?: boolean;
  sparseDirectory?: boolean;
}

/** One step of a build, to be repeated on a target that cannot be swapped in whole. */
export interface Step extends Extent {
  target: BuildTarget;
  action: "write" | "zero" | "flush";
}

export class BuildTarget {
  readonly path: string;
  readonly kind: "file" | "disk" | "directory";
  /** The host files that belong to the target, and so not in the image. */
  readonly files: HostStat[] = [];
  readonly #replaces: boolean;
  /** What is there now, open for the sake of its lock. */
  #old: BlockDevice | undefined;
  #staged: StagedFileDevice | undefined;
  /** What the steps are repeated on. */
  #copy: BlockDevice | undefined;

  constructor(path: string, { force = false, sparseDirectory = false }: TargetOptions) {
    const stat = host.stat(path);
    const isSparse = stat?.type === "directory" && SparseDirectoryDevice.isAt(path);
    this.path = path;
    this.kind = stat?.type === "block"
      ? "disk"
      : isSparse || sparseDirectory
      ? "directory"
      : "file";
    this.#replaces = stat !== undefined;
    if (sparseDirectory && stat && stat.type !== "directory") {
      throw new InputError(`${path} exists and is not a directory`);
    }
    if (!stat) return;
    if (this.kind === "disk") this.#old = RawDevice.open(path);
    else {
      this.files.push(stat);
      if (this.kind === "directory") checkReplaceable(path, isSparse);
      this.#old = this.kind === "file"
        ? FileDevice.open(path)
        : isSparse
        ? SparseDirectoryDevice.open(path)
        : undefined;
    }
    try {
      if (this.#old && !force) this.#checkUnused(this.#old);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The size of a disk. */
  get fixedSize(): number | undefined {
    return this.kind === "disk" ? this.#old!.size : undefined;
  }

  /** An unnamed file that the target's medium, or for a disk TMPDIR, has room for. */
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
  stage(size: number, steps: Step[]): BlockDevice {
    const staged = this.#staged = this.scratch(size);
    if (this.kind === "file") return new BufferedDevice(staged, { sync: false });
    return new BufferedDevice(new RecordingDevice(staged, this, steps));
  }

  /** Repeats a step, with the bytes that its range holds at the end of the build. */
  replay({ action, offset, length }: Step, buffer: Uint8Array, sync: boolean): void {
    const copy = this.#copy ??= this.kind === "disk"
      ? this.#old!
      : SparseDirectoryDevice.create(besidePath(this.path), this.#staged!.size);
    if (action === "zero") copy.zero(offset, length);
    else if (action === "flush" && sync) copy.flush();
    for (let done = 0; action === "write" && done < length; done += buffer.length) {
      const piece = buffer.subarray(0, Math.min(buffer.length, length - done));
      this.#staged!.read(offset + done, piece);
      copy.write(offset + done, piece);
    }
  }

  /** Does the slow part of `publish` ahead of it. */
  prepare(sync: boolean): void {
    if (sync && this.kind === "file") this.#staged!.flush();
  }

  publish(sync: boolean): void {
    if (this.kind === "file") {
      // Publishing takes the old file's lock for itself.
      this.#old?.close();
      this.#staged!.publish({ sync, replace: this.#replaces });
    } else if (this.kind === "directory") {
      const { cwd } = system();
      const aside = this.#replaces ? besidePath(this.path) : undefined;
      this.#copy!.close();
      if (aside) cwd.rename(this.path, aside);
      try {
        cwd.rename(this.#copy!.name, this.path);
      } catch (error) {
        if (aside) cwd.rename(aside, this.path);
        throw error;
      }
      this.#copy = undefined;
      if (sync) syncName(this.path);
      this.#old?.close();
      if (aside) removeSparseDirectory(aside);
    }
  }

  /** Drops whatever was not published. */
  close(): void {
    for (const device of [this.#staged, this.#copy, this.#old]) device?.close();
    if (this.kind === "directory" && this.#copy) removeSparseDirectory(this.#copy.name);
  }

  #checkUnused(old: BlockDevice): void {
    const what = holdsFileSystem(old) ? "a file system" : this.#holdsData(old) && "data";
    if (what) throw new FsError("EEXIST", `${this.path} holds ${what}; use --force to replace it`);
  }

  #holdsData(old: BlockDevice): boolean {
    if (this.kind === "directory") return true;
    const end = Math.min(old.size, DISK_END_BYTES);
    const extents = this.kind === "disk"
      ? [{ offset: 0, length: end }, { offset: old.size - end, length: end }]
      : closing(system().cwd.open(this.path), (file) => file.extents(old.size));
    const buffer = new Uint8Array(64 * KiB);
    return extents.some(({ offset, length }) => {
      for (let done = 0; done < length; done += buffer.length) {
        const piece = buffer.subarray(0, Math.min(buffer.length, length - done));
        old.read(offset + done, piece);
        if (!isZero(piece)) return true;
      }
      return false;
    });
  }
}

class RecordingDevice extends ForwardingDevice {
  readonly #target: BuildTarget;
  readonly #steps: Step[];

  constructor(inner: BlockDevice, target: BuildTarget, steps: Step[]) {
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

  #record(action: Step["action"], offset: number, length: number): void {
    const target = this.#target;
    const last = this.#steps.at(-1);
    if (last?.target === target && last.action === action && last.offset + last.length === offset) {
      last.length += length;
    } else this.#steps.push({ target, action, offset, length });
  }
}

function besidePath(path: string): string {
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
