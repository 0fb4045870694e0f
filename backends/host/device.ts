/** The base of the block devices that are an open file of the host. */
import { isZero } from "../../core/codec/wasm.ts";
import { CheckedDevice, type Extent, forEachPiece } from "../../core/device/device.ts";
import { DeviceError, FsError } from "../../core/fs/errors.ts";
import { refuseIfInUse } from "../devices/in_use.ts";
import { identityOf, noteOpen } from "../images/open_images.ts";
import { type HostFile, readAtLeast, writeFully } from "./system.ts";

const SCAN_BYTES = 65536;

/**
 * Turns a host's failure into a `DeviceError`. ENOSPC in particular must not pass through: a volume
 * would take it for its own lack of space, and go on writing.
 */
export function deviceFailure(error: unknown, action: string, name: string): unknown {
  if (!(error instanceof FsError) || error instanceof DeviceError) return error;
  const reason = error.code === "ENOSPC" ? "the file system that holds it is full" : error.reason;
  return new DeviceError(`cannot ${action} ${name}: ${reason}`, { cause: error });
}

/**
 * The transfers that image files and block devices share.
 * @internal
 */
export abstract class HostDevice extends CheckedDevice {
  readonly identity: string | undefined;
  protected readonly file: HostFile;
  readonly #noteClosed: () => void;

  protected constructor(file: HostFile, name: string, size: number, readOnly: boolean) {
    super(name, size, readOnly);
    this.file = file;
    this.identity = identityOf(file.stat());
    this.#noteClosed = noteOpen(this.identity);
  }

  refuseIfInUse(): void {
    refuseIfInUse(this.name);
  }

  /** The parts that may hold anything but zeros, in order. */
  extents(): Iterable<Extent> {
    return this.attempt("read", () => this.file.extents(this.size));
  }

  protected override readRange(offset: number, into: Uint8Array): void {
    const count = this.attempt("read", () => readAtLeast(this.file, into, offset));
    if (count < into.length) throw new DeviceError(`${this.name} was cut short while in use`);
  }

  protected override writeRange(offset: number, bytes: Uint8Array): void {
    this.attempt("write", () => writeFully(this.file, bytes, offset));
  }

  protected override zeroRange(offset: number, length: number): void {
    if (this.attempt("write", () => this.file.punch(offset, length))) return;
    // Reading first leaves the holes that are there unfilled.
    const buffer = new Uint8Array(SCAN_BYTES);
    forEachPiece(offset, length, SCAN_BYTES, (_index, _within, done, count) => {
      const piece = buffer.subarray(0, count);
      this.readRange(offset + done, piece);
      if (!isZero(piece)) this.writeRange(offset + done, piece.fill(0));
    });
  }

  protected override sync(): void {
    this.attempt("flush", () => this.file.sync());
  }

  protected override release(): void {
    this.#noteClosed();
    this.attempt("close", () => this.file.close());
  }

  protected attempt<T>(action: string, call: () => T): T {
    try {
      return call();
    } catch (error) {
      throw deviceFailure(error, action, this.name);
    }
  }
}
