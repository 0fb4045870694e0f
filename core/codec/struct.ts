/**
 * Little-endian structures, declared once and read in place. A structure is a view of its bytes,
 * so fields that hammerfs does not know survive a rewrite.
 */
const TWO_32 = 2 ** 32;
const SLAB_BYTES = 16 * 1024;

/** A byte array with its DataView, shared by all the structures within it. */
export class Page {
  readonly bytes: Uint8Array;
  readonly view: DataView;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }
}

export class Struct {
  declare readonly page: Page;
  declare readonly at: number;

  constructor(page: Page, at = 0) {
    this.page = page;
    this.at = at;
  }

  /** A view of `length` bytes from `offset` within the structure. */
  slice(offset: number, length: number): Uint8Array {
    return this.page.bytes.subarray(this.at + offset, this.at + offset + length);
  }

  /** The 64-bit field at `offset`, exact even where a number would round it. */
  exact(offset: number): bigint {
    return this.page.view.getBigUint64(this.at + offset, true);
  }
}

export interface Field<Value> {
  readonly size: number;
  /** The field whose bytes this one shares, as a member of a C union does, and how far in. */
  readonly within?: readonly [string, number];
  accessors(at: number): { get(this: Struct): Value; set(this: Struct, value: Value): void };
}

export const u8: Field<number> = {
  size: 1,
  accessors: (at) => ({
    get(): number {
      return this.page.bytes[this.at + at];
    },
    set(value: number): void {
      this.page.bytes[this.at + at] = value;
    },
  }),
};

export const u16: Field<number> = {
  size: 2,
  accessors: (at) => ({
    get(): number {
      return this.page.view.getUint16(this.at + at, true);
    },
    set(value: number): void {
      this.page.view.setUint16(this.at + at, value, true);
    },
  }),
};

export const u32: Field<number> = {
  size: 4,
  accessors: (at) => ({
    get(): number {
      return this.page.view.getUint32(this.at + at, true);
    },
    set(value: number): void {
      this.page.view.setUint32(this.at + at, value, true);
    },
  }),
};

function wide(signed: boolean): Field<number> {
  return {
    size: 8,
    accessors: (at) => ({
      get(): number {
        const { view } = this.page;
        const high = view.getInt32(this.at + at + 4, true);
        return (signed ? high : high >>> 0) * TWO_32 + view.getUint32(this.at + at, true);
      },
      set(value: number): void {
        const { view } = this.page;
        view.setUint32(this.at + at, value, true);
        view.setUint32(this.at + at + 4, Math.floor(value / TWO_32), true);
      },
    }),
  };
}

/** 64-bit fields read as numbers, which are exact up to 2^53. `Struct.exact` goes beyond. */
export const u64: Field<number> = wide(false);
export const i64: Field<number> = wide(true);

/** Reading gives a view. Writing copies, and fills the rest with zeros. */
export function bytes(size: number): Field<Uint8Array> {
  return {
    size,
    accessors: (at) => ({
      get(): Uint8Array {
        return this.slice(at, size);
      },
      set(value: Uint8Array): void {
        this.page.bytes.set(value, this.at + at);
        if (value.length < size) {
          this.page.bytes.fill(0, this.at + at + value.length, this.at + at + size);
        }
      },
    }),
  };
}

/** Lays `field` over an earlier one, `offset` bytes in. */
export function over<Value>(name: string, offset: number, field: Field<Value>): Field<Value> {
  return { ...field, within: [name, offset] };
}

type Fields = Record<string, Field<unknown>>;
type Values<F extends Fields> = { [Name in keyof F]: F[Name] extends Field<infer V> ? V : never };

export interface StructClass<F extends Fields> {
  new (page: Page, at?: number): Struct & Values<F>;
  readonly SIZE: number;
  readonly OFFSET: Readonly<Record<keyof F, number>>;
}

/** Declares a structure from its fields in order, and asserts that they add up to `size`. */
export function struct<F extends Fields>(size: number, fields: F): StructClass<F> {
  const offsets: Record<string, number> = {};
  const declared = class extends Struct {
    static readonly SIZE = size;
    static readonly OFFSET = offsets;
  };
  let end = 0;
  for (const [name, field] of Object.entries(fields)) {
    offsets[name] = field.within ? offsets[field.within[0]] + field.within[1] : end;
    if (!field.within) end += field.size;
    Object.defineProperty(declared.prototype, name, field.accessors(offsets[name]));
  }
  if (end !== size) throw new Error(`a structure of ${size} bytes has ${end} bytes of fields`);
  return declared as unknown as StructClass<F>;
}

// Small structures are carved from a slab, because an ArrayBuffer apiece costs far more than they do.
let slab = new Page(new Uint8Array(0));
let slabUsed = 0;

/** A new structure: a copy of `original`, or zeros. */
export function allocate<T extends Struct>(
  type: { new (page: Page, at?: number): T; readonly SIZE: number },
  original?: Struct,
): T {
  const at = carve(type.SIZE);
  if (original) slab.bytes.set(original.slice(0, type.SIZE), at);
  return new type(slab, at);
}

/** Zeros for a short life: while they are kept, so is their whole slab. */
export function allocateBytes(length: number): Uint8Array {
  const at = carve(length);
  return slab.bytes.subarray(at, at + length);
}

function carve(size: number): number {
  if (slabUsed + size > slab.bytes.length) {
    slab = new Page(new Uint8Array(Math.max(size, SLAB_BYTES)));
    slabUsed = 0;
  }
  slabUsed += size;
  return slabUsed - size;
}

export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  let at = 0;
  if (a.length >= 256) {
    const [x, y] = [new Page(a).view, new Page(b).view];
    for (; at + 4 <= a.length; at += 4) {
      if (x.getInt32(at, true) !== y.getInt32(at, true)) return false;
    }
  }
  for (; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}
