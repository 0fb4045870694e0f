/** Waits for descriptors without holding up the event loop. One thread polls for all who wait. */
import { C, check, libc } from "./libc.ts";
import { mountLibc } from "./libc_mount.ts";

interface Waiter {
  fds: readonly number[];
  events: number;
  wake(): void;
}

const waiters = new Set<Waiter>();
const count = new Uint8Array(8);
/** An eventfd that interrupts the poll when the set of waiters changes. */
let wakeFd: number | undefined;
let isPolling = false;

/** Resolves when one of the descriptors is ready, has failed, or is closed by `closeWatched`. */
export function ready(fds: readonly number[], events: number): Promise<void> {
  return new Promise((wake) => {
    waiters.add({ fds, events, wake });
    if (isPolling) wakePoller();
    else pollForAll();
  });
}

/** Ends every wait that involves the descriptor. */
export function interrupt(fd: number): void {
  for (const waiter of waiters) {
    if (waiter.fds.includes(fd) && waiters.delete(waiter)) waiter.wake();
  }
  if (isPolling) wakePoller();
}

export function closeWatched(fd: number): void {
  libc.close(fd);
  interrupt(fd);
}

/** An array of `struct pollfd`. The high half of each second word is what has happened. */
export function pollSet(fds: readonly number[], events: number): Int32Array {
  return Int32Array.from(fds.flatMap((fd) => [fd, events]));
}

function wakePoller(): void {
  libc.write(wakeFd!, Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0), 8n);
}

async function pollForAll(): Promise<void> {
  const calls = mountLibc();
  wakeFd ??= check("eventfd", "", () => calls.eventfd(0, C.O_CLOEXEC | C.O_NONBLOCK));
  for (isPolling = true; waiters.size > 0;) {
    const watched = [...waiters].flatMap((waiter) => waiter.fds.map((fd) => ({ waiter, fd })));
    const set = Int32Array.of(
      ...watched.flatMap(({ waiter, fd }) => [fd, waiter.events]),
      wakeFd,
      C.POLLIN,
    );
    await calls.pollLater(set, BigInt(set.length / 2), -1);
    libc.read(wakeFd, count, 8n);
    watched.forEach(({ waiter }, i) => {
      if (set[2 * i + 1] >>> 16 && waiters.delete(waiter)) waiter.wake();
    });
    // Those who have woken mostly wait again at once, and are then in time for the next poll.
    await undefined;
  }
  isPolling = false;
}
