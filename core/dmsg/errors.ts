/** The error for a lost link, and how any other error is sent to the peer and read back. */
import { FsError, HammerfsError, isErrorCode } from "../fs/errors.ts";
import { decodeName, encodeName } from "../fs/names.ts";
import { type Message, result, Status } from "./layout.ts";

const MAX_REASON_BYTES = 1024;

/** A link that could not be made, or has ended. Another link may do better. */
export class LinkError extends FsError {
  override name = "LinkError";

  constructor(reason: string) {
    super("EIO", reason);
  }
}

/** The answer that reports `error`. An error from a bug is thrown again, and ends the link. */
export function errorAnswer(error: unknown): Message {
  if (!(error instanceof HammerfsError)) throw error;
  const reason = error instanceof FsError ? error.reason : error.message;
  return result(Status.io, encodeName(`${error.code} ${reason}`));
}

/** The answer that `act` returns, or the one that reports the error that it throws. */
export function answerOf(act: () => Message): Message {
  try {
    return act();
  } catch (error) {
    return errorAnswer(error);
  }
}

/** The failure that an answer reports, if it does. */
export function failureIn({ header: { error }, aux }: Message): FsError | undefined {
  if (error === Status.ok) return undefined;
  // The codes below `nosupp` are the errors of DragonFly's own links.
  if (error < Status.nosupp || error === Status.lostlink || error === Status.cantcirc) {
    return new LinkError("the link was lost");
  }
  if (error === Status.nosupp) return new FsError("ENOTSUP", "the peer does not support this");
  const [, code, reason] = /^(\w+) (.*)$/s.exec(decodeName(aux.subarray(0, MAX_REASON_BYTES))) ??
    [];
  return new FsError(isErrorCode(code) ? code : "EIO", reason ?? `the peer reports error ${error}`);
}
