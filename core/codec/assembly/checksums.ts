// AssemblyScript: CRC32, CRC32C, XXH64 and the test for all zeros.

const CRC32_TABLES: usize = memory.data(8 * 1024, 16);
const CRC32C_TABLES: usize = memory.data(8 * 1024, 16);

export function prepareCrcs(): void {
  fillTables(CRC32_TABLES, 0xedb88320);
  fillTables(CRC32C_TABLES, 0x82f63b78);
}

/** Fills the eight tables that let `crcWith` take eight bytes a step. */
function fillTables(tables: usize, polynomial: u32): void {
  for (let byte: u32 = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? polynomial : 0);
    store<u32>(tables + byte * 4, crc);
  }
  for (let at: usize = 1024; at < 8 * 1024; at += 4) {
    const previous = load<u32>(tables + at - 1024);
    store<u32>(tables + at, (previous >> 8) ^ entry(tables, 0, previous));
  }
}

function entry(tables: usize, table: u32, index: u32): u32 {
  return load<u32>(tables + table * 1024 + (index & 0xff) * 4);
}

function crcWith(t: usize, at: usize, length: usize): u32 {
  const end = at + length;
  let crc: u32 = 0xffffffff;
  for (; at + 8 <= end; at += 8) {
    const low = load<u32>(at) ^ crc;
    const high = load<u32>(at, 4);
    crc = entry(t, 3, high) ^ entry(t, 2, high >> 8) ^ entry(t, 1, high >> 16) ^
      entry(t, 0, high >> 24) ^ entry(t, 7, low) ^ entry(t, 6, low >> 8) ^
      entry(t, 5, low >> 16) ^ entry(t, 4, low >> 24);
  }
  for (; at < end; at++) crc = (crc >> 8) ^ entry(t, 0, crc ^ load<u8>(at));
  return ~crc;
}

export function crc32(at: usize, length: usize): u32 {
  return inline.always(crcWith(CRC32_TABLES, at, length));
}

export function crc32c(at: usize, length: usize): u32 {
  return inline.always(crcWith(CRC32C_TABLES, at, length));
}

const PRIME_1: u64 = 0x9e3779b185ebca87;
const PRIME_2: u64 = 0xc2b2ae3d27d4eb4f;
const PRIME_3: u64 = 0x165667b19e3779f9;
const PRIME_4: u64 = 0x85ebca77c2b2ae63;
const PRIME_5: u64 = 0x27d4eb2f165667c5;

function mix(lane: u64, input: u64): u64 {
  return rotl<u64>(lane + input * PRIME_2, 31) * PRIME_1;
}

function fold(hash: u64, lane: u64): u64 {
  return (hash ^ mix(0, lane)) * PRIME_1 + PRIME_4;
}

/** The seed comes in halves and the hash goes to `result`, so that no call makes a BigInt. */
export function xxh64(at: usize, length: usize, seedHigh: u32, seedLow: u32, result: usize): void {
  const seed = (u64(seedHigh) << 32) | u64(seedLow);
  const end = at + length;
  let hash = seed + PRIME_5;
  if (length >= 32) {
    let a = seed + PRIME_1 + PRIME_2;
    let b = seed + PRIME_2;
    let c = seed;
    let d = seed - PRIME_1;
    for (; at + 32 <= end; at += 32) {
      a = mix(a, load<u64>(at));
      b = mix(b, load<u64>(at, 8));
      c = mix(c, load<u64>(at, 16));
      d = mix(d, load<u64>(at, 24));
    }
    hash = rotl<u64>(a, 1) + rotl<u64>(b, 7) + rotl<u64>(c, 12) + rotl<u64>(d, 18);
    hash = fold(fold(fold(fold(hash, a), b), c), d);
  }
  hash += u64(length);
  for (; at + 8 <= end; at += 8) {
    hash = rotl<u64>(hash ^ mix(0, load<u64>(at)), 27) * PRIME_1 + PRIME_4;
  }
  if (at + 4 <= end) {
    hash = rotl<u64>(hash ^ (u64(load<u32>(at)) * PRIME_1), 23) * PRIME_2 + PRIME_3;
    at += 4;
  }
  for (; at < end; at++) hash = rotl<u64>(hash ^ (u64(load<u8>(at)) * PRIME_5), 11) * PRIME_1;
  hash = (hash ^ (hash >> 33)) * PRIME_2;
  hash = (hash ^ (hash >> 29)) * PRIME_3;
  store<u64>(result, hash ^ (hash >> 32));
}

export function isZero(at: usize, length: usize): bool {
  const end = at + length;
  for (; at + 16 <= end; at += 16) if (v128.any_true(v128.load(at))) return false;
  for (; at < end; at++) if (load<u8>(at)) return false;
  return true;
}
