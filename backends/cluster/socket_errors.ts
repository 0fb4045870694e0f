/** The messages for socket errors, which the blocking and the asynchronous sockets share. */
export const CONNECT_TIMEOUT_MS = 10_000;

/** A service closes the connection of an unknown peer without sending anything. */
export const CLOSED_BY_PEER = "the peer hung up without a word; does it have our key?";

export const PEER_CLOSED = "the peer closed the link";

const PROBLEMS: Readonly<Record<string, string>> = {
  EACCES: "permission denied; ports below 1024 need root",
  EADDRINUSE: "the address is in use",
  EADDRNOTAVAIL: "this machine has no such address",
  EAI_AGAIN: "the name cannot be looked up",
  ECONNREFUSED: "no service listens there",
  ECONNRESET: PEER_CLOSED,
  EHOSTUNREACH: "there is no route to the host",
  ENETUNREACH: "the network is unreachable",
  ENOTFOUND: "there is no such host",
  EPIPE: PEER_CLOSED,
  ETIMEDOUT: "the connection timed out",
};

export function socketProblem(code: string): string {
  return Object.hasOwn(PROBLEMS, code) ? PROBLEMS[code] : code;
}
