/**
 * Authenticates and encrypts the stream of bytes under a link.
 *
 * It starts with DragonFly's greeting, which alone would leave a session open to replay and to
 * changes in transit. So the greeting also carries a one-time X25519 key. The session's keys come
 * from both of those, the first record in each direction is a signature over both greetings, and
 * every record is authenticated. Nothing else is sent until the peer's signature has been verified.
 */
import { builtin } from "../base/builtin.ts";
import { bytes, equalBytes, Page, struct, u16, u32 } from "../codec/struct.ts";
import { encodeName } from "../fs/names.ts";
import { ByteQueue } from "./byte_queue.ts";
import { LinkError } from "./errors.ts";
import { MAGIC, MAX_AUX_BYTES, MAX_HEADER_BYTES } from "./layout.ts";
import { blockBytesOf, fromBase64Url, type Key, rawRsa, toBase64Url } from "./rsa.ts";

const PROTOCOL = encodeName("hammerfs dmsg 1\0");
const LENGTH_BYTES = 4;
const TAG_BYTES = 16;
/** Under Deno this cipher is several times as fast as AES-GCM. */
const CIPHER = "chacha20-poly1305";
const TAG = { authTagLength: TAG_BYTES };
/** A try at padding a block of the greeting succeeds at least one time in four. */
const MAX_TRIES = 256;

class Greeting extends struct(512, {
  pad1: bytes(8),
  magic: u16,
  version: u16,
  flags: u32,
  sess: bytes(64),
  verf: bytes(16),
  quickmsg: bytes(32),
  // These two are hammerfs's own. DragonFly sends random bytes in their place.
  protocol: bytes(16),
  exchangeKey: bytes(32),
  junk: bytes(336),
}) {}

/** Both keys have 2048 bits, or both 4096. */
export interface KeyPair {
  /** This node's private key. */
  own: Key;
  /** The public key by which the peer is authenticated. */
  peer: Key;
}

/** One direction's key and its count of records, which is their nonce. */
interface Direction {
  key: Uint8Array;
  count: bigint;
}

export class SecureChannel {
  /** Whether the peer's signature has been verified. */
  isReady = false;
  readonly #keys: KeyPair;
  readonly #isCaller: boolean;
  readonly #transmit: (bytes: Uint8Array) => void;
  readonly #queue = new ByteQueue();
  readonly #exchange = builtin("node:crypto").generateKeyPairSync("x25519");
  readonly #greeting: Uint8Array;
  #session: { out: Direction; in: Direction; transcript: Uint8Array } | undefined;

  /** Sends the greeting at once. */
  constructor(keys: KeyPair, isCaller: boolean, transmit: (bytes: Uint8Array) => void) {
    this.#keys = keys;
    this.#isCaller = isCaller;
    this.#transmit = transmit;
    transmit(this.#greeting = this.#greet());
  }

  /** Whether part of a record has arrived. */
  get isMidway(): boolean {
    return this.#queue.length > 0;
  }

  write(plain: Uint8Array): void {
    const { out } = this.#session!;
    const record = new Page(new Uint8Array(LENGTH_BYTES + plain.length + TAG_BYTES));
    record.view.setUint32(0, plain.length, true);
    const cipher = builtin("node:crypto").createCipheriv(CIPHER, out.key, nonce(out), TAG);
    record.bytes.set(cipher.update(plain), LENGTH_BYTES);
    cipher.final();
    record.bytes.set(cipher.getAuthTag(), LENGTH_BYTES + plain.length);
    this.#transmit(record.bytes);
  }

  /** Takes bytes from the peer, and returns the plain text of the records that they complete. */
  receive(bytes: Uint8Array): Uint8Array[] {
    const queue = this.#queue;
    queue.push(bytes);
    if (!this.#session) {
      if (queue.length >= 5 && isPlainDmsg(queue.peek(5))) {
        throw new LinkError("the peer does not encrypt: it has a .none file for us");
      }
      if (queue.length < Greeting.SIZE) return [];
      this.#agreeOnKeys(queue.take(Greeting.SIZE));
    }
    const records: Uint8Array[] = [];
    while (queue.length >= LENGTH_BYTES) {
      const length = new Page(queue.peek(LENGTH_BYTES)).view.getUint32(0, true);
      if (length > (this.isReady ? MAX_HEADER_BYTES + MAX_AUX_BYTES : Greeting.SIZE)) {
        throw new LinkError(`an encrypted record claims ${length} bytes`);
      }
      if (queue.length < LENGTH_BYTES + length + TAG_BYTES) break;
      const plain = this.#decrypt(queue.take(LENGTH_BYTES + length + TAG_BYTES));
      if (this.isReady) records.push(plain);
      else this.#verify(plain);
    }
    return records;
  }

  #greet(): Uint8Array {
    const plain = crypto.getRandomValues(new Uint8Array(Greeting.SIZE));
    const greeting = new Greeting(new Page(plain));
    Object.assign(greeting, { magic: MAGIC, version: 1, flags: 0, protocol: PROTOCOL });
    greeting.verf = verifierOf(greeting);
    greeting.quickmsg = PROTOCOL;
    greeting.exchangeKey = fromBase64Url(this.#exchange.publicKey.export({ format: "jwk" }).x!);
    const { own, peer } = this.#keys;
    return mapBlocks(plain, blockBytesOf(own), (block) => {
      // Clear top bits keep a block below either modulus. Its padding varies until both stages fit.
      block[0] &= 0x3f;
      for (let tries = 0; tries < MAX_TRIES; tries++) {
        crypto.getRandomValues(block.subarray(4, 8) as Uint8Array<ArrayBuffer>);
        const signed = rawRsa(own, block)!;
        if (signed[0] < 0x40) return rawRsa(peer, signed);
      }
      return undefined;
    })!;
  }

  #agreeOnKeys(received: Uint8Array): void {
    const node = builtin("node:crypto");
    const { own, peer } = this.#keys;
    const plain = mapBlocks(received, blockBytesOf(own), (block) => {
      const signed = rawRsa(own, block);
      // Refusing a large result sooner than a small one would tell an attacker about our key's
      // output.
      if (signed) signed[0] &= 0x3f;
      return signed && rawRsa(peer, signed);
    });
    const greeting = plain && new Greeting(new Page(plain));
    if (!greeting || greeting.version !== 1 || !equalBytes(greeting.verf, verifierOf(greeting))) {
      throw wrongKey();
    }
    if (!equalBytes(greeting.protocol, PROTOCOL)) {
      throw new LinkError(
        "the peer offers only DragonFly's cipher, which cannot detect changes or replay; " +
          "use .none files over a trusted tunnel",
      );
    }
    let secret: Uint8Array;
    try {
      const key = { kty: "OKP", crv: "X25519", x: toBase64Url(greeting.exchangeKey) };
      const publicKey = node.createPublicKey({ format: "jwk", key });
      secret = node.diffieHellman({ privateKey: this.#exchange.privateKey, publicKey });
    } catch {
      throw wrongKey();
    }
    const [first, second] = this.#isCaller
      ? [this.#greeting, received]
      : [received, this.#greeting];
    const transcript = node.createHash("sha256").update(first).update(second).digest();
    const keys = new Uint8Array(node.hkdfSync("sha256", secret, transcript, PROTOCOL, 64));
    const [calling, called] = [0, 32].map((at) => ({ key: keys.slice(at, at + 32), count: 0n }));
    this.#session = this.#isCaller
      ? { out: calling, in: called, transcript }
      : { out: called, in: calling, transcript };
    this.write(node.sign("sha256", this.#signedBytes(this.#isCaller), pss(own)));
  }

  /** The bytes that one side signs: the side that made the connection, or the other. */
  #signedBytes(isCaller: boolean): Uint8Array {
    return Uint8Array.of(...PROTOCOL, Number(isCaller), ...this.#session!.transcript);
  }

  #verify(signature: Uint8Array): void {
    const signed = this.#signedBytes(!this.#isCaller);
    this.isReady = builtin("node:crypto").verify("sha256", signed, pss(this.#keys.peer), signature);
    if (!this.isReady) throw wrongKey();
  }

  #decrypt(record: Uint8Array): Uint8Array {
    const from = this.#session!.in;
    const decipher = builtin("node:crypto").createDecipheriv(CIPHER, from.key, nonce(from), TAG);
    try {
      decipher.setAuthTag(record.subarray(-TAG_BYTES));
      const plain = decipher.update(record.subarray(LENGTH_BYTES, -TAG_BYTES));
      decipher.final();
      return new Uint8Array(plain.buffer, plain.byteOffset, plain.length);
    } catch {
      throw new LinkError("an encrypted record was changed or replayed on its way");
    }
  }
}

/**
 * An unencrypted stream starts with the magic number, and then a reserved field and a sequence
 * number of zero.
 */
function isPlainDmsg(start: Uint8Array): boolean {
  return equalBytes(start, Uint8Array.of(MAGIC & 0xff, MAGIC >> 8, 0, 0, 0));
}

function wrongKey(): LinkError {
  return new LinkError("the keys do not match: one end holds a wrong public key for the other");
}

function pss(key: Key): { key: Key; padding: number; saltLength: number } {
  return { key, padding: builtin("node:crypto").constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };
}

function nonce(direction: Direction): Uint8Array {
  const page = new Page(new Uint8Array(12));
  page.view.setBigUint64(4, direction.count++);
  return page.bytes;
}

function verifierOf({ sess }: Greeting): Uint8Array {
  const verifier = new Uint8Array(sess.length / 4);
  sess.forEach((byte, at) => verifier[at >> 2] ^= byte);
  return verifier;
}

function mapBlocks(
  input: Uint8Array,
  size: number,
  map: (block: Uint8Array) => Uint8Array | undefined,
): Uint8Array | undefined {
  const output = new Uint8Array(input.length);
  for (let at = 0; at < input.length; at += size) {
    const block = map(input.subarray(at, at + size));
    if (!block) return undefined;
    output.set(block, at);
  }
  return output;
}
