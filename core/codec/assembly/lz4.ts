// AssemblyScript: the LZ4 block format, for blocks of at most 64 KiB.
//
// Both directions copy 16 bytes at a time, so they may touch up to 32 bytes past the end of either
// buffer. The caller leaves that much slack.

const HASH_BITS: u32 = 13;
const POSITIONS: usize = memory.data(2 << HASH_BITS, 16);
/** For each distance under 16, a vector that counts up to it again and again. */
const PERIODS: usize = memory.data(16 * 16, 16);
/** For each such distance, its largest multiple that fits a vector. */
const STRIDES: usize = memory.data(16);
/** The search's stride lengthens with this many misses, which gets through random data quickly. */
const PATIENCE: usize = 16;
const MIN_MATCH: usize = 4;
/** The format ends every block with this many literals... */
const LAST_LITERALS: usize = 5;
/** ...and starts no match this close to the end. */
const LAST_MATCH: usize = 12;

export function prepareLz4(): void {
  for (let distance: usize = 1; distance < 16; distance++) {
    for (let i: usize = 0; i < 16; i++) store<u8>(PERIODS + distance * 16 + i, i % distance);
    store<u8>(STRIDES + distance, 16 - 16 % distance);
  }
}

/** Hashing five bytes finds fewer and longer matches than four, which is both smaller and faster. */
function slotOf(at: usize): usize {
  return POSITIONS + usize((load<u64>(at) * (0x9e3779b185 << 24)) >> (64 - HASH_BITS)) * 2;
}

function copyForward(to: usize, from: usize, length: usize): void {
  let done: usize = 0;
  do {
    v128.store(to + done, v128.load(from + done));
    done += 16;
  } while (done < length);
}

/** Like `copyForward` from `distance` back, where the two may overlap. */
function copyMatch(to: usize, distance: usize, length: usize): void {
  if (distance >= 16) return copyForward(to, to - distance, length);
  const pattern = i8x16.swizzle(v128.load(to - distance), v128.load(PERIODS + distance * 16));
  const stride = usize(load<u8>(STRIDES + distance));
  for (let done: usize = 0; done < length; done += stride) v128.store(to + done, pattern);
}

/** Writes the part of a length that its four bits in the token cannot hold. */
function putLongLength(to: usize, length: usize): usize {
  for (length -= 15; length >= 255; length -= 255) store<u8>(to++, 255);
  store<u8>(to, length);
  return to + 1;
}

/** Where the bytes from `at` stop repeating those `distance` before them; `limit` at most. */
function matchEnd(at: usize, distance: usize, limit: usize): usize {
  while (at < limit) {
    const differing = i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(at - distance))) ^ 0xffff;
    if (differing) {
      at += ctz(differing);
      break;
    }
    at += 16;
  }
  return min(at, limit);
}

/** Returns the compressed length, or 0 as soon as it is known to exceed `capacity`. */
export function lz4Compress(source: usize, length: usize, target: usize, capacity: usize): usize {
  const end = source + length;
  const targetEnd = target + capacity;
  let to = target;
  let anchor = source;
  if (length > LAST_MATCH) {
    memory.fill(POSITIONS, 0, 2 << HASH_BITS);
    const searchEnd = end - LAST_MATCH;
    let at = source + 1;
    let misses: usize = PATIENCE;
    while (at <= searchEnd) {
      const word = load<u32>(at);
      const slot = slotOf(at);
      const candidate = source + load<u16>(slot);
      store<u16>(slot, at - source);
      if (load<u32>(candidate) != word) {
        at += misses++ / PATIENCE;
        continue;
      }
      const distance = at - candidate;
      const stop = matchEnd(at + MIN_MATCH, distance, end - LAST_LITERALS);
      while (at > anchor && at - distance > source) {
        if (load<u8>(at - 1) != load<u8>(at - 1 - distance)) break;
        at--;
      }
      const literals = at - anchor;
      const extra = stop - at - MIN_MATCH;
      if (to + literals + ((literals + extra) >> 7) + 5 > targetEnd) return 0;
      store<u8>(to++, (min<usize>(literals, 15) << 4) | min<usize>(extra, 15));
      if (literals >= 15) to = putLongLength(to, literals);
      copyForward(to, anchor, literals);
      to += literals;
      store<u16>(to, distance);
      to += 2;
      if (extra >= 15) to = putLongLength(to, extra);
      store<u16>(slotOf(stop - 2), stop - 2 - source);
      anchor = at = stop;
      misses = PATIENCE;
    }
  }
  const rest = end - anchor;
  if (to + rest + rest / 255 + 2 > targetEnd) return 0;
  store<u8>(to++, min<usize>(rest, 15) << 4);
  if (rest >= 15) to = putLongLength(to, rest);
  memory.copy(to, anchor, rest);
  return to + rest - target;
}

/** Returns the decompressed length, or -1 if the block is malformed or exceeds `capacity`. */
export function lz4Decompress(from: usize, length: usize, target: usize, capacity: usize): i32 {
  return inline.always(decode(from, length, target, capacity, true));
}

/** Returns what `lz4Decompress` would, without writing anything. */
export function lz4Length(from: usize, length: usize, capacity: usize): i32 {
  return inline.always(decode(from, length, 0, capacity, false));
}

function decode(from: usize, length: usize, target: usize, capacity: usize, writes: bool): i32 {
  const end = from + length;
  const targetEnd = target + capacity;
  let to = target;
  while (from < end) {
    const token = load<u8>(from++);
    let literals = usize(token >> 4);
    if (literals == 15) {
      do {
        if (from >= end) return -1;
        literals += load<u8>(from);
      } while (load<u8>(from++) == 255);
    }
    if (from + literals > end || to + literals > targetEnd) return -1;
    if (writes) copyForward(to, from, literals);
    from += literals;
    to += literals;
    if (from == end) return i32(to - target);

    const distance = usize(load<u16>(from));
    from += 2;
    let repeat = usize(token & 15);
    if (repeat == 15) {
      do {
        if (from >= end) return -1;
        repeat += load<u8>(from);
      } while (load<u8>(from++) == 255);
    }
    repeat += MIN_MATCH;
    if (distance == 0 || distance > to - target || to + repeat > targetEnd) return -1;
    if (writes) copyMatch(to, distance, repeat);
    to += repeat;
  }
  return -1;
}
