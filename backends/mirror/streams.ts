/** `mirror-read`, `mirror-read-stream` and `mirror-write`: one end, on standard input and output. */
import { InputError } from "../../core/fs/errors.ts";
import { hex64 } from "../../core/hammer/ondisk/layout.ts";
import { type Clock, duplex, limited, type Link } from "../../core/hammer/mirror/link.ts";
import type { Call } from "../../cli/framework/command.ts";
import { invocation, pause, sleep } from "../../cli/invocation.ts";
import { flush, print, write } from "../../cli/framework/output.ts";
import { checkDirectiveAllowed, confinedLocation } from "./confine.ts";
import { receiveInto, sendFrom } from "./local_pfs.ts";
import { cycleKeeper, parseBeginTid, readCycleFile, sendOptions, size } from "./cycle_file.ts";
import { Status } from "./status.ts";

const clock: Clock = { pause, sleep };

export function mirrorRead(call: Call): Promise<void> {
  return read(call, "mirror-read");
}

export function mirrorReadStream(call: Call): Promise<void> {
  return read(call, "mirror-read-stream");
}

async function read(call: Call, directive: string): Promise<void> {
  checkDirectiveAllowed(call, directive);
  const [text, begin] = call.operands;
  const source = confinedLocation(call, text);
  const options = sendOptions(call, directive === "mirror-read-stream");
  const bandwidth = size(call, "bandwidth");
  const twoWay = call.has("two-way");
  if (invocation().isTerminal(1)) {
    throw new InputError("a mirror stream is not for a terminal; pipe it to mirror-dump to see it");
  }
  const noted = twoWay ? undefined : await readCycleFile(call);
  const beginTid = begin !== undefined ? parseBeginTid(begin) : noted && noted + 1n;
  const status = new Status(call, directive);
  await status.start();
  const keep = await cycleKeeper(call);
  const output = duplex(invocation(), {
    write: (bytes) => (send(bytes), status.moved(bytes.length), pause()),
  });
  await sendFrom(call, source, limited(output, bandwidth, clock), clock, status, {
    ...options,
    beginTid,
    twoWay,
    confirmed: (tid) => (status.reached(tid), keep(tid)),
  });
  await status.stopped("Done");
  if (call.has("cycle-file") && !twoWay) {
    status.warn("only the target can move a cycle file on; give mirror-write -c too, or use -2");
  }
}

export async function mirrorWrite(call: Call): Promise<void> {
  checkDirectiveAllowed(call, "mirror-write");
  const target = confinedLocation(call, call.operands[0]);
  const twoWay = call.has("two-way");
  const input = standardInput("mirror-write");
  const keep = await cycleKeeper(call);
  const status = new Status(call, "mirror-write");
  await status.start();
  const link: Link = {
    async read(into) {
      const count = await input.read(into);
      status.moved(count);
      return count;
    },
    write: (bytes) => (send(bytes), pause()),
  };
  const isWhole = await receiveInto(call, target, link, clock, status, {
    twoWay,
    async reached(tid) {
      status.reached(tid);
      await keep(tid);
      if (!twoWay && !call.has("quiet")) print(`Source can update synctid to ${hex64(tid)}`);
      flush();
    },
  });
  await status.stopped("Done");
  if (!isWhole && !twoWay) status.warn("the source stopped in a piece, which has been dropped");
}

export function standardInput(directive: string): Pick<Link, "read"> {
  if (!invocation().isTerminal(0)) return invocation();
  throw new InputError(`${directive} reads a mirror stream from stdin, which is a terminal`);
}

/** On a mount the bytes wait for the user's process, so they cannot be borrowed. */
function send(bytes: Uint8Array): void {
  write(invocation().served ? bytes.slice() : bytes);
}
