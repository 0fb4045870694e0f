/** The results of request handlers. Most fill in the reply at once, and a few must wait first. */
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
