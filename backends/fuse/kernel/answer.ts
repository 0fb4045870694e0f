/** How a handler ends: most fill in the reply and return, and a few must first wait for the kernel. */
import type { Reply } from "./protocol.ts";

/** Fills in a small reply once the wait is over, or gives the request's error. */
export type Finish = (reply: Reply) => void | number;

/** Nothing for success, an errno, or a wait during which other requests are answered. */
export type Answer = void | number | Promise<Finish>;

/** Waits for something, but no longer than `ms`. */
export function atMost(ms: number, wait: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    const end = (): void => (clearTimeout(timer), resolve());
    wait.then(end, end);
  });
}
