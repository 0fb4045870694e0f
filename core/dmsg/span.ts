/**
 * A span is DMSG's announcement of one disk or PFS (pseudo file system: one of a volume's separate
 * trees). This file puts one into a message and reads it back.
 */
import { decodeTerminated, encodeName } from "../fs/names.ts";
import { decodeUuid, encodeUuid } from "../base/uuid.ts";
import { Command, Message, PeerType, SpanHeader } from "./layout.ts";

const MAX_LABEL_BYTES = 127;

export interface Span {
  /** A `PeerType`: BLOCK for a disk, HAMMER2 for a PFS. */
  peerType: number;
  /** A PFS's cluster id. */
  clusterId: string;
  /** A PFS's own id, or for a disk one that changes whenever its service starts. */
  fsId: string;
  pfsType: number;
  /** The name of the host that offers it. */
  host: string;
  label: string;
  /** A disk's size. For a PFS it is 1, or 0 for a slave that has never been synchronized. */
  bytes: number;
  /** How often the PFS's cluster has had a new master promoted. */
  term: number;
  /** The id of the running service that offers it. */
  node: string;
  /** The number of services that relayed it. */
  distance: number;
}

export function label(text: string): Uint8Array {
  return encodeName(text).subarray(0, MAX_LABEL_BYTES);
}

export function encodeSpan(span: Span): Message {
  const message = new Message(Command.LNK_SPAN);
  Object.assign(new SpanHeader(message.page), {
    peer_id: encodeUuid(span.clusterId),
    pfs_id: encodeUuid(span.fsId),
    pfs_type: span.pfsType,
    peer_type: span.peerType,
    proto_version: 1,
    dist: span.distance,
    bytes: span.bytes,
    blksize: span.peerType === PeerType.BLOCK ? 512 : 0,
    term: span.term,
    node: encodeUuid(span.node),
    peer_label: label(span.host),
    pfs_label: label(span.label),
  });
  return message;
}

export function decodeSpan({ page }: Message): Span {
  const header = new SpanHeader(page);
  return {
    peerType: header.peer_type,
    clusterId: decodeUuid(header.peer_id),
    fsId: decodeUuid(header.pfs_id),
    pfsType: header.pfs_type,
    host: decodeTerminated(header.peer_label),
    label: decodeTerminated(header.pfs_label),
    bytes: header.bytes,
    term: header.term,
    node: decodeUuid(header.node),
    distance: header.dist,
  };
}

/** A text that is the same for one announcement, whichever route it has come by. */
export function spanKey(span: Span): string {
  const { peerType, clusterId, fsId, pfsType, host, label, bytes, term, node } = span;
  return JSON.stringify([peerType, clusterId, fsId, pfsType, host, label, bytes, term, node]);
}
