/**
 * The messages of DMSG, DragonFly's cluster protocol. A message is a header and optional "aux"
 * data. Fields keep DragonFly's names, and docs/format_dmsg.md lists those that hammerfs has added.
 */
import { bytes, Page, struct, u16, u32, u64, u8 } from "../codec/struct.ts";
import { MiB } from "../base/size.ts";

export const MAGIC = 0x4832;
export const SWAPPED_MAGIC = 0x3248;
/** Headers and data are padded to a multiple of this. */
export const ALIGN = 64;
export const MAX_HEADER_BYTES = 2048;
export const MAX_AUX_BYTES = MiB;

export const Flag = {
  create: 0x8000_0000,
  delete: 0x4000_0000,
  reply: 0x2000_0000,
  abort: 0x1000_0000,
  /** The receiver opened the transaction. */
  revtrans: 0x0800_0000,
  /** The receiver opened the transaction's parent. */
  revcirc: 0x0400_0000,
} as const;

export const COMMAND_MASK = 0x00ff_ffff;

/** Four bits of protocol, twelve of command, and the header's size in units of `ALIGN`. */
export const Command = {
  LNK_PAD: 0x0_000_01,
  LNK_PING: 0x0_001_01,
  LNK_CONN: 0x0_011_06,
  LNK_SPAN: 0x0_012_07,
  LNK_ERROR: 0x0_fff_01,
  DBG_SHELL: 0x1_001_01,
  // These three are hammerfs's own.
  HM2_STATE: 0x2_101_01,
  HM2_BLOCKS: 0x2_102_01,
  HM2_CALL: 0x2_103_01,
  BLK_OPEN: 0x5_001_02,
  BLK_READ: 0x5_003_02,
  BLK_WRITE: 0x5_004_02,
  BLK_FLUSH: 0x5_005_02,
  BLK_FREEBLKS: 0x5_006_02,
  BLK_ERROR: 0x5_fff_03,
} as const;

export const Status = { ok: 0, nosupp: 0x20, lostlink: 0x21, io: 0x22, cantcirc: 0x24 } as const;
export const PeerType = { NONE: 0, ROUTER: 1, BLOCK: 2, HAMMER2: 3, CLIENT: 63 } as const;
export const OpenMode = { read: 1, write: 2 } as const;

export class Header extends struct(ALIGN, {
  magic: u16,
  reserved02: u16,
  /** Its low byte counts the messages of the link. */
  salt: u32,
  msgid: bytes(8),
  circuit: bytes(8),
  link_verifier: bytes(8),
  cmd: u32,
  aux_crc: u32,
  aux_bytes: u32,
  error: u32,
  aux_descr: bytes(8),
  reserved38: u32,
  hdr_crc: u32,
}) {}

export class Conn extends struct(384, {
  head: bytes(ALIGN),
  media_id: bytes(16),
  peer_id: bytes(16),
  reserved01: bytes(16),
  peer_mask: bytes(8),
  peer_type: u8,
  reserved02: u8,
  proto_version: u16,
  status: u32,
  rnss: u32,
  reserved03: bytes(64),
  peer_label: bytes(128),
  padding: bytes(60),
}) {}

export class SpanHeader extends struct(448, {
  head: bytes(ALIGN),
  peer_id: bytes(16),
  pfs_id: bytes(16),
  pfs_type: u8,
  peer_type: u8,
  proto_version: u16,
  status: u32,
  reserved02: bytes(8),
  dist: u32,
  rnss: u32,
  bytes: u64,
  blksize: u32,
  // `term` and `node` are hammerfs's own, in space that DragonFly relays without reading it.
  term: u32,
  node: bytes(16),
  reserved03: bytes(24),
  peer_label: bytes(128),
  pfs_label: bytes(128),
  padding: bytes(16),
}) {}

export class BlockOpen extends struct(128, {
  head: bytes(ALIGN),
  modes: u32,
  reserved01: u32,
  // These two are hammerfs's own: the opener's key, and whether it has had the disk open under it.
  keyid: u64,
  resume: u8,
  padding: bytes(47),
}) {}

/** The header of BLK_READ, BLK_WRITE, BLK_FLUSH and BLK_FREEBLKS. */
export class BlockIo extends struct(128, {
  head: bytes(ALIGN),
  keyid: u64,
  offset: u64,
  bytes: u32,
  flags: u32,
  padding: bytes(40),
}) {}

export class BlockResult extends struct(192, {
  head: bytes(ALIGN),
  keyid: u64,
  resid: u32,
  padding: bytes(116),
}) {}

/** A `keyid` that fits a number, and is not 0. */
export function newKey(): number {
  const [high, low] = crypto.getRandomValues(new Uint32Array(2));
  return (high >>> 12) * 2 ** 32 + low + 1;
}

export const NOTHING: Uint8Array = new Uint8Array(0);

export class Message {
  readonly command: number;
  /** The whole header, of the size that the command gives. */
  readonly page: Page;
  readonly header: Header;
  readonly aux: Uint8Array;

  constructor(command: number, aux: Uint8Array = NOTHING, page?: Page) {
    this.command = command;
    this.page = page ?? new Page(new Uint8Array((command & 0xff) * ALIGN));
    this.header = new Header(this.page);
    this.aux = aux;
  }

  /** Whether a message that was received ends the sender's side of the transaction. */
  get isLast(): boolean {
    return (this.header.cmd & Flag.delete) !== 0;
  }
}

/** An answer that has only a status and, optionally, data. */
export function result(status: number = Status.ok, aux?: Uint8Array): Message {
  const message = new Message(Command.LNK_ERROR, aux);
  message.header.error = status;
  return message;
}
