/** Runs a library function in a mount's server, for the process that `remote_call.ts` runs in. */
import { FsError, HammerfsError, InputError } from "../../core/fs/errors.ts";
import { type AccessOptions, SERVER } from "../images/access.ts";
import type { Channel } from "./channel.ts";
import { findOperation } from "./operations.ts";
import { Outbox } from "./outbox.ts";
import type { CallerMessage, CallRequest, ServerMessage } from "./remote_call.ts";
import { CallContext } from "./call_context.ts";
import type { Mount, Server } from "./server.ts";
import { decode, encode, type Handle } from "../host/values.ts";

/** Progress is reported for every block, and only this often is it worth a message. */
const PROGRESS_INTERVAL_MS = 100;

export async function runCall(
  server: Server,
  mount: Mount,
  channel: Channel,
  request: CallRequest,
  bytes: Uint8Array,
): Promise<void> {
  const operation = await findOperation(request.name);
  const caller = new Caller(channel, request);
  const args = decode({ json: request.json, bytes }, (one) => caller.standIn(one)) as unknown[];
  const options = args.pop() as AccessOptions;
  if (options.header !== undefined) {
    throw new InputError("--header is for an image that is not mounted");
  }
  caller.listen();

  // After this, what programs have written so far is part of what the function reads.
  for (const one of [...server.mounts]) {
    if (one.session.nodes.isMapped) await server.collectPages(one);
  }
  server.log.guard(() => server.commit());
  // It may have been unmounted meanwhile, and its paths would then name the host's files.
  server.checkMounted(mount);

  // There are no workers, because only this thread is kept from touching the server's own mounts.
  const served = new CallContext(server, caller);
  const done = server.log.warningTo(
    options,
    () => Promise.try(operation, ...args, { ...options, workers: 0, [SERVER]: served }),
  );
  mount.calls.set(caller.stopper, done);
  const [outcome] = await Promise.allSettled([done]);
  mount.calls.delete(caller.stopper);
  if (served.hasWritten) await server.announceChanges();
  if (outcome.status === "rejected" && !(outcome.reason instanceof HammerfsError)) {
    server.log.error(outcome.reason);
  }
  await caller.finish(outcome);
}

/** The process that made the call. */
class Caller {
  readonly stopper = new AbortController();
  readonly signal = this.stopper.signal;
  readonly cwd: string;
  readonly umask: number;
  readonly #channel: Channel;
  readonly #outbox: Outbox;
  readonly #signals = new Map<number, AbortController>();
  readonly #questions = new Map<number, PromiseWithResolvers<unknown>>();
  #lastQuestion = 0;
  #hasGone = false;

  constructor(channel: Channel, { cwd, umask }: CallRequest) {
    this.#channel = channel;
    this.#outbox = new Outbox(channel);
    this.cwd = cwd;
    this.umask = umask;
    this.signal.addEventListener("abort", () => {
      for (const question of this.#questions.values()) question.reject(this.signal.reason);
    });
  }

  /** What the function gets in place of one of the caller's callbacks or abort signals. */
  standIn({ $, id, key, aborted }: Handle): unknown {
    if ($ === "signal") {
      const controller = new AbortController();
      this.#signals.set(id, controller);
      if (aborted) this.#abort(id);
      return controller.signal;
    }
    if (!/^on[A-Z]/.test(key)) return (...args: unknown[]) => this.#ask(id, args);
    let due = 0;
    return (...args: unknown[]): void => {
      if (key === "onProgress" && performance.now() < due) return;
      due = performance.now() + PROGRESS_INTERVAL_MS;
      this.#send({ id }, args);
    };
  }

  /** Takes the caller's replies until it goes. */
  async listen(): Promise<void> {
    const channel = this.#channel;
    for (let next; (next = await channel.receive<CallerMessage>().catch(() => undefined));) {
      const { body, bytes } = next;
      if (body.kind === "abort") this.#abort(body.id);
      else this.#questions.get(body.to)?.resolve(decode({ json: body.json, bytes }));
    }
    this.#hasGone = true;
    this.stopper.abort(new FsError("EPIPE"));
  }

  /** Waits until all is sent. A caller that never reads cannot keep an unmount waiting here. */
  async pause(): Promise<void> {
    this.signal.throwIfAborted();
    const stopped = Promise.withResolvers<void>();
    const stop = (): void => stopped.resolve();
    this.signal.addEventListener("abort", stop);
    await Promise.race([this.#outbox.drained(), stopped.promise])
      .finally(() => this.signal.removeEventListener("abort", stop));
    this.signal.throwIfAborted();
  }

  async finish(outcome: PromiseSettledResult<unknown>): Promise<void> {
    await this.#outbox.drained().finally(() => this.#outbox.close());
    const isDone = outcome.status === "fulfilled";
    const { json, bytes } = encode(isDone ? outcome.value : outcome.reason);
    this.#channel.send({ kind: isDone ? "result" : "error", json }, bytes);
  }

  #abort(id: number): void {
    this.#signals.get(id)?.abort(new FsError("EPIPE"));
  }

  async #ask(id: number, args: unknown[]): Promise<unknown> {
    this.signal.throwIfAborted();
    const [replyTo, answer] = [++this.#lastQuestion, Promise.withResolvers<unknown>()];
    this.#send({ id, replyTo }, args);
    this.#questions.set(replyTo, answer);
    return await answer.promise.finally(() => this.#questions.delete(replyTo));
  }

  #send(message: { id: number; replyTo?: number }, value: unknown): void {
    if (this.#hasGone) throw new FsError("EPIPE");
    const { json, bytes } = encode(value);
    this.#outbox.send({ kind: "callback", ...message, json } satisfies ServerMessage, bytes);
  }
}
