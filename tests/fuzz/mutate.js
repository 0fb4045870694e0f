/** Changes to bytes that are more likely than chance to find a fault. */
const EDGES = [0, 1, 2, 7, 8, 10, 14, 16, 24, 31, 32, 40, 47, 52, 53, 60, 62, 63, 64]
  .flatMap((bits) => [(1n << BigInt(bits)) - 1n, 1n << BigInt(bits), (1n << BigInt(bits)) + 1n]);

/** The sample tree has symlinks "out" and "abs" to a directory that extraction must never touch. */
export const BAD_NAMES = [
  ...["..", ".", "", "/", "a/b", "a\0b", "../escaped", "../../outside/escaped", "\x1b[2J"],
  ...["out", "abs", "out/escaped", "abs/canary", "/proc/self/cwd/outside/escaped", "@@0x1"],
].map((name) => new TextEncoder().encode(name));

/** The [offset, width] of the numbers in a structure of core/codec/struct.ts. */
export function fieldsOf(type) {
  const starts = [...new Set(Object.values(type.OFFSET))].sort((a, b) => a - b);
  return starts.flatMap((at, i) => {
    const width = Math.min((starts[i + 1] ?? type.SIZE) - at, 8);
    // A field that shares its bytes with a narrower one is also changed as a whole.
    return width < 8 && at % 8 === 0 && at + 8 <= type.SIZE
      ? [[at, width], [at, 8]]
      : [[at, width]];
  });
}

export function getNumber(bytes, at, width) {
  return bytes.subarray(at, at + width).reduceRight((sum, byte) => sum << 8n | BigInt(byte), 0n);
}

export function setNumber(bytes, at, width, value) {
  for (let i = 0; i < width; i++) bytes[at + i] = Number(BigInt(value) >> BigInt(8 * i) & 0xffn);
}

/** `other` is another structure of the same kind, whose value may be borrowed. */
export function mutateField(random, bytes, fields, other) {
  const [at, width] = random.pick(fields);
  const old = getNumber(bytes, at, width);
  const value = random.pick([
    () => random.pick(EDGES),
    () => random.pick(EDGES),
    () => random.int(20),
    () => old + BigInt(random.int(5) - 2),
    () => old + BigInt((random.int(5) - 2) * random.pick([16, 512, 1024, 16384, 65536, 1 << 23])),
    () => old ^ 1n << BigInt(random.int(8 * width)),
    () => getNumber(random.bytes(8), 0, 8),
    () => other ? getNumber(other, at, width) : -old,
    () => other ? getNumber(other, at, width) : 0,
  ])();
  setNumber(bytes, at, width, value);
}

/** Changes bytes in place, with no regard to what they mean. */
export function mutateBytes(random, bytes) {
  const at = random.int(random.chance(0.5) ? Math.min(bytes.length, 64) : bytes.length);
  const run = bytes.subarray(at, at + 1 + random.int(random.pick([1, 4, 64, bytes.length])));
  random.pick([
    () => run[0] ^= 1 << random.int(8),
    () => run.fill(random.pick([0, 0x0f, 0xf0, 0xff])),
    () => run.set(random.bytes(run.length)),
    () => bytes.copyWithin(random.int(bytes.length), at, at + run.length),
  ])();
}

/** Usually one change, and now and then many. */
export function repeatChange(random, change) {
  for (let count = random.pick([1, 1, 1, 1, 2, 2, 3, 8]); count > 0; count--) change();
}

export function readBytes(device, offset, length) {
  const bytes = new Uint8Array(length);
  device.read(offset, bytes);
  return bytes;
}
