/** The questions that come before something is destroyed. */
import { invocation, readLine, sleep } from "../invocation.ts";
import { flush, print, write } from "../framework/output.ts";

const COUNTDOWN_SECONDS = 5;

/** Asks on stdout, and reads the answer from stdin. No answer is no. */
export async function confirm(question: string): Promise<boolean> {
  write(`${question} [y/n] `);
  flush();
  const answer = await readLine();
  // A terminal has echoed the end of the line.
  if (answer === undefined || !invocation().isTerminal(0)) print();
  return /^y(es)?$/i.test(answer?.trim() ?? "");
}

/** Gives someone who is watching a last chance to interrupt. */
export async function countDown(action: string): Promise<void> {
  if (!invocation().isTerminal(0) || !invocation().isTerminal(1)) return print(action);
  write(`${action} in`);
  for (let left = COUNTDOWN_SECONDS; left > 0; left--) {
    write(` ${left}`);
    await sleep(1000);
  }
  print(".. starting destruction pass");
}
