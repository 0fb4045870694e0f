/** RSA keys, and the unpadded operation that DragonFly's handshake and `rsaenc` are made of. */
import type { KeyObject } from "node:crypto";
import { builtin } from "../base/builtin.ts";
import { InputError } from "../fs/errors.ts";

export type Key = KeyObject;

/** Reads the first key in PEM text, however an editor or a mail has spaced it. */
export function parseKey(text: string, kind: "public" | "private", name: string): Key {
  const [, label, body] = /-----BEGIN ([A-Z ]+)-----([^]*?)-----END \1-----/.exec(text) ?? [];
  if (!label?.endsWith(`${kind.toUpperCase()} KEY`)) {
    const found = label ? `a ${label.toLowerCase()}` : "no key in PEM form";
    throw new InputError(`${name} holds ${found}, where a ${kind} key belongs`);
  }
  if (/ENCRYPTED/.test(label + body)) throw new InputError(`${name} needs a passphrase`);
  const lines = body.replace(/\s/g, "").replace(/.{1,64}/g, "$&\n");
  const pem = `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
  const { createPrivateKey, createPublicKey } = builtin("node:crypto");
  let key: Key;
  try {
    key = kind === "public" ? createPublicKey(pem) : createPrivateKey(pem);
  } catch {
    throw new InputError(`${name} holds a damaged key`);
  }
  if (key.asymmetricKeyType === "rsa") return key;
  throw new InputError(`${name} holds a key that is not RSA`);
}

export function blockBytesOf(key: Key): number {
  return Math.ceil(key.asymmetricKeyDetails!.modulusLength! / 8);
}

/** Raises one block to the key's exponent. Undefined if, as a number, it reaches the modulus. */
export function rawRsa(key: Key, block: Uint8Array): Uint8Array | undefined {
  const { constants, createPublicKey, privateDecrypt, publicEncrypt } = builtin("node:crypto");
  const isPublic = key.type === "public";
  const { n } = (isPublic ? key : createPublicKey(key)).export({ format: "jwk" });
  const modulus = fromBase64Url(n!);
  const at = block.findIndex((byte, i) => byte !== modulus[i]);
  if (at < 0 || block[at] > modulus[at]) return undefined;
  const options = { key, padding: constants.RSA_NO_PADDING };
  return new Uint8Array((isPublic ? publicEncrypt : privateDecrypt)(options, block));
}

export function fromBase64Url(text: string): Uint8Array {
  return Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (character) => {
    return character.charCodeAt(0);
  });
}

export function toBase64Url(bytes: Uint8Array): string {
  return btoa(String.fromCharCode(...bytes)).replace(/=+$/, "").replaceAll("+", "-")
    .replaceAll("/", "_");
}
