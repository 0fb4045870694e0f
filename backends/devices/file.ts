/** An image file on the host as a block device. */
import { DeviceError, FsError, InputError } from "../../core/fs/errors.ts";
import { formatSize } from "../../core/base/size.ts";
import { HostDevice } from "../host/device.ts";
import { host, system } from "../host/host.ts";
import { lockForWriting, type PublishOptions, StagedFile, syncName } from "../host/staging.ts";

export type { PublishOptions };

/** An image file with holes. A writer locks out other writers; readers take no lock. */
export class FileDevice extends HostDevice {
  /** Makes a file that is one hole. Fails if there is a file at `path`. */
  static create(path: string, size: number): FileDevice {
    const { cwd } = system();
    const device = new FileDevice(cwd.open(path, { create: 0o666 }), path, 0, false);
    try {
      lockForWriting(device.file, path);
      device.resize(size);
      syncName(path);
      return device;
    } catch (error) {
      device.close();
      cwd.unlink(path);
      throw error;
    }
  }

  /** Opens an image file. Throws EBUSY if it is to be written and another writer has it. */
  static open(path: string, { readOnly = false }: { readOnly?: boolean } = {}): FileDevice {
    // Looking first, because opening a FIFO would wait for its other end.
    const type = host.stat(path)?.type;
    if (type === "directory") throw new FsError("EISDIR", `${path} is a directory, not an image`);
    if (type && type !== "file") throw new InputError(`${path} is not a regular file`);
    const file = system().cwd.open(path, { write: !readOnly });
    try {
      if (!readOnly) lockForWriting(file, path);
      return new FileDevice(file, path, file.stat().size, readOnly);
    } catch (error) {
      file.close();
      throw error;
    }
  }

  /**
   * Makes a temporary file beside `path`, which `publish` puts in place in one step. Closing it
   * unpublished leaves nothing, so it also serves as scratch space. Where the host has no unnamed
   * files it is removed on SIGINT and SIGTERM, which long work hears only if it lets the event loop
   * turn now and then.
   */
  static stage(path: string, size: number): StagedFileDevice {
    const device = new StagedFileDevice(new StagedFile(path), path);
    try {
      device.resize(size);
      return device;
    } catch (error) {
      device.close();
      throw error;
    }
  }

  /** Truncates the file, or extends it with a hole. */
  protected override setSize(size: number): void {
    this.attempt(`make room for ${formatSize(size)} in`, () => this.file.truncate(size));
  }
}

/** What `FileDevice.stage` returns. */
export class StagedFileDevice extends FileDevice {
  readonly #staged: StagedFile;
  #settled = false;

  constructor(staged: StagedFile, path: string) {
    super(staged.file, path, 0, false);
    this.#staged = staged;
  }

  /** Gives the file its name. The device stays open, and locked like any other writer. */
  publish(options?: PublishOptions): void {
    if (this.#settled) throw new DeviceError(`${this.name} is already closed or published`);
    this.#staged.publish(options);
    this.#settled = true;
  }

  /** Until it is published, the file at its path is another one. */
  override refuseIfInUse(): void {
    if (this.#settled) super.refuseIfInUse();
  }

  protected override release(): void {
    this.#settled = true;
    try {
      super.release();
    } finally {
      this.attempt("close", () => this.#staged.close());
    }
  }
}
