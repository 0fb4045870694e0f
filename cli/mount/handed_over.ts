/** The user's side of a command that runs in a mount's server: it lends its terminal and files. */
import { host } from "../../backends/host/host.ts";
import type { OurMount } from "../../backends/host/mount_table.ts";
import { equalBytes } from "../../core/codec/struct.ts";
import { FsError } from "../../core/fs/errors.ts";
import { Call, optionsOf } from "../framework/command.ts";
import { invocation } from "../invocation.ts";
import { isInMount } from "../location.ts";
import { flush, isContinued, printJson, reportError, takeSaid } from "../framework/output.ts";
import type { Selection } from "../framework/parse.ts";
import { runCall } from "../run.ts";
import {
  asFailure,
  type Channel,
  notAllowed,
  PROTOCOL,
  reach,
  unlessFailed,
} from "../../backends/fuse/channel.ts";
import { Handover } from "./handover.ts";
import { mayAdminister, mountHolding, workingDirectory } from "../../backends/host/paths.ts";
import type { CommandRequest, Errand } from "./remote_command.ts";

/** The server may be another user's, so it hears no more of the environment than it needs. */
const SHARED_VARIABLES = /^(HAMMER|UNDO_|LC_|(TERM|TZ|LANG|NO_COLOR|COLUMNS|SOURCE_DATE_EPOCH)$)/;

type Said = ReturnType<typeof takeSaid>;

/** Some of a command's operands, and where it runs with them. Without a mount, that is here. */
interface Share {
  mount: OurMount | undefined;
  operands: string[];
  /** What the command had written here before it found that it belongs elsewhere. */
  said?: Said;
}

/** Runs a command where its handler has said that it belongs. Returns the exit status. */
export function handOver(selection: Selection, call: Call, to: Handover): Promise<number> {
  const said = takeSaid();
  const shares = to.needsOperand
    ? onePerServer(to.mounts).map((mount) => ({ mount, operands: [mount.mountPoint] }))
    : [{ mount: to.mounts[0], operands: [...call.operands] }];
  return runShares(selection, call, shares.map((share) => ({ ...share, said })));
}

/** For a command whose operands are all locations: runs it once for each run of them in one place. */
export function runApart(selection: Selection, call: Call): Promise<number> {
  const shares: Share[] = [];
  for (const text of call.operands) {
    const mount = isInMount(text) ? mountHolding(text) : undefined;
    const last = shares.at(-1);
    if (last && last.mount?.id === mount?.id) last.operands.push(text);
    else shares.push({ mount, operands: [text] });
  }
  return runShares(selection, call, shares);
}

/** One mount for each server that the user may call, and a writable one where there is a choice. */
export function onePerServer(mounts: readonly OurMount[]): OurMount[] {
  const allowed = mounts.filter(mayAdminister);
  if (allowed.length === 0) throw notAllowed(mounts[0].mountPoint);
  const chosen = new Map<number, OurMount>();
  for (const mount of allowed) {
    try {
      const channel = reach(mount);
      const { pid } = channel.socket.peer();
      channel.close();
      const isBetter = chosen.get(pid)?.options.includes("ro") && !mount.options.includes("ro");
      if (isBetter ?? true) chosen.set(pid, mount);
    } catch (error) {
      reportError(error);
    }
  }
  return [...chosen.values()];
}

/** Runs each share in turn, and returns the worst status. Their JSON arrays become one. */
async function runShares(selection: Selection, call: Call, shares: Share[]): Promise<number> {
  const user = invocation();
  const realWrite = user.write;
  const results: unknown[] = [];
  const mergesJson = shares.length > 1 && call.has("json");
  let worst = 0;
  let hasPrinted = false;
  for (const share of shares) {
    const decoder = new TextDecoder();
    let text = "";
    user.output.isContinued = hasPrinted;
    user.write = (fd, bytes): void => {
      hasPrinted ||= fd === 1;
      if (fd === 1 && mergesJson) text += decoder.decode(bytes, { stream: true });
      else realWrite(fd, bytes);
    };
    try {
      worst = Math.max(worst, await runShare(selection, call, share));
      flush();
    } catch (error) {
      reportError(error);
    } finally {
      user.write = realWrite;
    }
    if (text.trim() !== "") results.push(JSON.parse(text));
  }
  user.output.isContinued = false;
  if (mergesJson) printJson(results.flat());
  return worst;
}

async function runShare(selection: Selection, call: Call, share: Share): Promise<number> {
  const [{ command, words }, { operands }] = [selection, share];
  const options = optionsOf(command).filter(({ name }) => call.has(name))
    .map(({ name }): CommandRequest["options"][0] => [name, call.values(name)]);
  let { mount, said } = share;
  takeSaid();
  try {
    if (!mount) return await runCall(command, new Call(operands, new Map(options)));
  } catch (error) {
    if (!(error instanceof Handover)) throw error;
    [mount] = error.mounts;
    said = takeSaid();
  }
  const variables = Object.entries(Deno.env.toObject());
  return runIn(mount, { ...said }, {
    words,
    operands,
    options,
    cwd: workingDirectory(),
    env: Object.fromEntries(variables.filter(([name]) => SHARED_VARIABLES.test(name))),
    terminals: ([0, 1, 2] as const).map((fd) => invocation().isTerminal(fd)),
    umask: host.umask(),
    isContinued: isContinued(),
  });
}

async function runIn(
  mount: OurMount,
  said: Partial<Said>,
  request: CommandRequest,
): Promise<number> {
  const channel = reach(mount);
  try {
    channel.send({ protocol: PROTOCOL, do: "run", ...request });
    for (let message; (message = await channel.receive<Errand>());) {
      const errand = unlessFailed(message.body);
      if ("status" in errand) return errand.status;
      if ("write" in errand) writeUnsaid(errand.write === 2 ? 2 : 1, message.bytes, said);
      else runErrand(channel, errand, message.bytes, mount.uid === host.uid());
    }
    throw new FsError("EIO", `the server of ${mount.mountPoint} ended during the command`);
  } finally {
    channel.close();
  }
}

/** Writes the server's output, less a start that repeats what was said here. */
function writeUnsaid(fd: 1 | 2, bytes: Uint8Array, said: Partial<Said>): void {
  const before = said[fd] ?? new Uint8Array(0);
  const common = Math.min(before.length, bytes.length);
  const isRepeat = equalBytes(before.subarray(0, common), bytes.subarray(0, common));
  said[fd] = isRepeat ? before.subarray(common) : undefined;
  invocation().write(fd, bytes.subarray(isRepeat ? common : 0));
}

/** Another user's server is lent no file: root would do whatever it asked. */
async function runErrand(
  channel: Channel,
  errand: Extract<Errand, { id: number }>,
  bytes: Uint8Array,
  isOwn: boolean,
): Promise<void> {
  const user = invocation();
  try {
    let result: Uint8Array | undefined;
    if ("read" in errand) {
      const buffer = new Uint8Array(errand.read);
      result = buffer.subarray(0, await user.read(buffer));
    } else {
      const path = "readFile" in errand ? errand.readFile : errand.writeFile;
      if (!isOwn) {
        throw new FsError("EPERM", "is not lent to another user's mount; run this as its owner")
          .during("open", path);
      }
      if ("readFile" in errand) result = await user.readFile(path);
      else await user.writeFile(path, bytes, errand.how);
    }
    channel.send({ id: errand.id }, result);
  } catch (error) {
    channel.send({ id: errand.id, ...asFailure(error) });
  }
}
