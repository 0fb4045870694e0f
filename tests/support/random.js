const WORDS = "the quick brown fox jumps over lazy dogs while hammers ring on anvils\n".split(" ");

/** A generator whose every result follows from `seed`, so that a failure can be replayed. */
export function seeded(seed) {
  let state = seed >>> 0;
  const next = () => {
    state = (state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return (mixed ^ (mixed >>> 15)) >>> 0;
  };
  const int = (n) => Math.floor(next() / 2 ** 32 * n);
  return {
    /** A whole number from 0 to n - 1. */
    int,
    pick: (list) => list[int(list.length)],
    chance: (probability) => next() / 2 ** 32 < probability,
    /** Bytes that do not compress. */
    bytes(length) {
      const words = new Uint32Array(Math.ceil(length / 4));
      for (let i = 0; i < words.length; i++) words[i] = next();
      return new Uint8Array(words.buffer, 0, length);
    },
    /** Bytes of ASCII text that compress well. */
    text(length) {
      let text = "";
      while (text.length < length) {
        const phrase = Array.from({ length: 8 }, () => WORDS[int(WORDS.length)]).join(" ");
        text += `${phrase} `.repeat(1 + int(6));
      }
      return new TextEncoder().encode(text.slice(0, length));
    },
  };
}
