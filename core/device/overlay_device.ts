/** Devices that stand in for others while a file system is recovered or forked. */
import {
  type BlockDevice,
  type Extent,
  extentsWith,
  forEachPiece,
  ForwardingDevice,
} from "./device.ts";

const PAGE_BYTES = 4096;

/** Keeps all writes in memory, and never changes the device under it. */
export class OverlayDevice extends ForwardingDevice {
  readonly #pages = new Map<number, Uint8Array>();

  override read(offset: number, into: Uint8Array): void {
    super.read(offset, into);
    forEachPiece(offset, into.length, PAGE_BYTES, (index, within, done, length) => {
      const page = this.#pages.get(index);
      if (page) into.set(page.subarray(within, within + length), done);
    });
  }

  override write(offset: number, bytes: Uint8Array): void {
    forEachPiece(offset, bytes.length, PAGE_BYTES, (index, within, done, length) => {
      let page = this.#pages.get(index);
      if (!page) {
        page = new Uint8Array(Math.min(PAGE_BYTES, this.size - index * PAGE_BYTES));
        super.read(index * PAGE_BYTES, page);
        this.#pages.set(index, page);
      }
      page.set(bytes.subarray(done, done + length), within);
    });
  }

  override zero(offset: number, length: number): void {
    this.write(offset, new Uint8Array(length));
  }

  override flush(): void {}

  override extents(): Iterable<Extent> {
    const pages = [...this.#pages.keys()]
      .map((index) => ({ offset: index * PAGE_BYTES, length: PAGE_BYTES }));
    return extentsWith(this.inner, pages, this.size);
  }
}

/** Writes to a second device as well. */
export class TeeDevice extends ForwardingDevice {
  readonly #copy: BlockDevice;

  constructor(inner: BlockDevice, copy: BlockDevice) {
    super(inner);
    this.#copy = copy;
  }

  override write(offset: number, bytes: Uint8Array): void {
    super.write(offset, bytes);
    this.#copy.write(offset, bytes);
  }
}
