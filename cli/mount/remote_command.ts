/** The server's side of a command that was handed over. `handed_over.ts` is the user's side. */
import { host, system, useSystem } from "../../backends/host/host.ts";
import type { HostDirectory } from "../../backends/host/system.ts";
import { FsError, InputError, UnsupportedError } from "../../core/fs/errors.ts";
import { MiB } from "../../core/base/size.ts";
import { Call, optionsOf } from "../framework/command.ts";
import { type Invocation, trackInvocations, type WriteMode } from "../invocation.ts";
import { clearProgress, flush, warn } from "../framework/output.ts";
import { select } from "../framework/parse.ts";
import { setPartitionChoices } from "../partitions.ts";
import { runCall } from "../run.ts";
import { HAMMERFS } from "../commands/hammerfs.ts";
import { type Channel, type Received, unlessFailed } from "../../backends/fuse/channel.ts";
import { Outbox } from "../../backends/fuse/outbox.ts";
import { Served } from "../../backends/fuse/served_volume.ts";
import type { Mount, Server } from "../../backends/fuse/server.ts";

/** A parsed command, and the surroundings of the user who typed it. */
export interface CommandRequest {
  words: readonly string[];
  operands: readonly string[];
  options: [name: string, values: readonly string[]][];
  cwd: string;
  env: Record<string, string>;
  terminals: boolean[];
  umask: number;
  isContinued?: boolean;
}

/** What the server asks of the user's process. One with an `id` gets an answer with that `id`. */
export type Errand =
  | { write: 1 | 2 }
  | { id: number; read: number }
  | { id: number; readFile: string }
  | { id: number; writeFile: string; how: WriteMode }
  | { status: number };

const { AsyncLocalStorage } = globalThis.process.getBuiltinModule("node:async_hooks");
const running = new AsyncLocalStorage<RemoteInvocation | undefined>();
let realRoot: HostDirectory | undefined;

export async function runRemotely(
  server: Server,
  mount: Mount,
  channel: Channel,
  request: CommandRequest,
): Promise<void> {
  const served: Served = new Served(server, {
    ...request,
    signal: new AbortController().signal,
    pause: () => user.pause(),
  });
  server.ownPaths;
  realRoot ??= routeHostCalls();
  const user = new RemoteInvocation(channel, request, served);
  const words = request.words.slice(request.words[0] === HAMMERFS.name ? 1 : 0);
  const { command } = await select({ command: HAMMERFS, words: [HAMMERFS.name], args: words });
  if (request.options.some(([name]) => name === "header")) {
    throw new InputError("--header is for an image that is not mounted");
  }
  const known = optionsOf(command).map(({ name }) => name);
  const unknown = request.options.find(([name]) => !known.includes(name));
  if (unknown) throw new InputError(`the mount's server is too old to know --${unknown[0]}`);

  // What programs have written so far is then part of what the command reads from the device.
  for (const one of [...server.mounts]) {
    if (one.session.nodes.isMapped) await server.collectPages(one);
  }
  server.log.guard(() => server.commit());
  const done = running.run(user, async () => {
    await null;
    const call = new Call(request.operands, new Map(request.options));
    setPartitionChoices(call.values("partition"));
    const status = await runCall(command, call);
    flush();
    clearProgress();
    return status;
  });
  const listener = {
    onWarning: (text: string) => running.run(user, () => warn(`warning: ${text}`)),
  };
  mount.commands.set(user.stopper, done);
  server.log.callers.add(listener);
  const [outcome] = await Promise.allSettled([done]);
  server.log.callers.delete(listener);
  mount.commands.delete(user.stopper);
  if (served.hasWritten) await server.announceChanges();
  await user.outbox.drained().finally(() => user.outbox.close());
  if (outcome.status === "rejected") throw outcome.reason;
  channel.send({ status: outcome.value });
}

class RemoteInvocation implements Invocation {
  readonly stopper = new AbortController();
  readonly signal = this.stopper.signal;
  readonly output: Invocation["output"];
  readonly served: Served;
  readonly request: CommandRequest;
  readonly outbox: Outbox;
  readonly #channel: Channel;
  readonly #errands = new Map<number, PromiseWithResolvers<Received<object>>>();
  #lastErrand = 0;
  #isHeard = true;

  constructor(channel: Channel, request: CommandRequest, served: Served) {
    this.#channel = channel;
    this.outbox = new Outbox(channel);
    this.output = {
      pending: "",
      progressShown: false,
      errors: 0,
      isContinued: request.isContinued,
    };
    this.request = request;
    this.served = served;
    this.signal.addEventListener("abort", () => {
      for (const errand of this.#errands.values()) errand.reject(this.signal.reason);
    });
    this.#listen();
  }

  env(name: string): string | undefined {
    return Object.hasOwn(this.request.env, name) ? this.request.env[name] : undefined;
  }

  isTerminal(fd: 0 | 1 | 2): boolean {
    return this.request.terminals[fd];
  }

  async read(into: Uint8Array): Promise<number> {
    const bytes = await this.#errand({ read: Math.min(into.length, MiB) });
    into.set(bytes);
    return bytes.length;
  }

  write(fd: 1 | 2, bytes: Uint8Array): void {
    if (!this.#isHeard) throw new FsError("EPIPE");
    this.outbox.send({ write: fd }, bytes);
  }

  hostPath(path: string): string {
    return this.served.hostPath(path);
  }

  readFile(path: string): Promise<Uint8Array> {
    return this.#errand({ readFile: path });
  }

  async writeFile(path: string, bytes: Uint8Array, how: WriteMode): Promise<void> {
    await this.#errand({ writeFile: path, how }, bytes);
  }

  async pause(): Promise<void> {
    // A reader that never reads must not keep the command, and so the mount, from ending.
    this.signal.throwIfAborted();
    const stopped = Promise.withResolvers<void>();
    const stop = (): void => stopped.resolve();
    this.signal.addEventListener("abort", stop);
    await Promise.race([this.outbox.drained(), stopped.promise])
      .finally(() => this.signal.removeEventListener("abort", stop));
    this.signal.throwIfAborted();
  }

  async #errand(errand: object, bytes?: Uint8Array): Promise<Uint8Array> {
    // A question must reach the user before its answer is awaited.
    if (this.outbox.isSpooling) await this.pause();
    this.signal.throwIfAborted();
    const [id, answer] = [++this.#lastErrand, Promise.withResolvers<Received<object>>()];
    this.#errands.set(id, answer);
    this.#channel.send({ id, ...errand }, bytes);
    const { body, bytes: result } = await answer.promise.finally(() => this.#errands.delete(id));
    unlessFailed(body);
    return result;
  }

  async #listen(): Promise<void> {
    const next = (): Promise<Received<{ id: number }> | undefined> =>
      this.#channel.receive<{ id: number }>().catch(() => undefined);
    for (let answer; (answer = await next());) this.#errands.get(answer.body.id)?.resolve(answer);
    this.#isHeard = false;
    this.stopper.abort(new FsError("EPIPE"));
  }
}

/**
 * Makes `host` mean the user's paths, standard output and umask while a command runs, and refuse
 * the paths that would have this process wait for itself. Returns the host as it was.
 */
function routeHostCalls(): HostDirectory {
  const real = system();
  const realUmask = host.umask;
  /** For each method, which of its arguments are paths, where that is not only the first. */
  const pathsAt: Record<string, number[]> = { rename: [0, 1], link: [0, 2], openUnnamed: [] };
  const cwd = new Proxy(real.cwd, {
    get(target, name: keyof HostDirectory): unknown {
      const member = target[name];
      if (typeof member !== "function") return member;
      return (...args: unknown[]): unknown => {
        const user = running.getStore();
        const routed = args.map((arg, i) =>
          user && (pathsAt[name] ?? [0]).includes(i) ? user.hostPath(`${arg}`) : arg
        );
        return Reflect.apply(member, target, routed.map((arg) => arg === cwd ? target : arg));
      };
    },
  });
  useSystem({
    ...real,
    cwd,
    stdio(fd): ReturnType<typeof real.stdio> {
      const user = running.getStore();
      if (!user) return real.stdio(fd);
      return {
        read(): never {
          throw new UnsupportedError("on a mount, this command cannot read standard input");
        },
        write: (bytes) => (user.write(fd === 2 ? 2 : 1, bytes), bytes.length),
      };
    },
  });
  host.umask = (): number => running.getStore()?.request.umask ?? realUmask();
  trackInvocations(() => running.getStore());
  return real.cwd;
}
