/** The last step before something is destroyed. */
import { process } from "../../../api/base.ts";
import { print, write } from "../../framework/output.ts";

const SECONDS = 5;

/** Gives someone who is watching at a terminal a last chance to interrupt. */
export async function countDown(action: string): Promise<void> {
  if (!process.isTerminal(0) || !process.isTerminal(1)) return print(action);
  write(`${action} in`);
  for (let left = SECONDS; left > 0; left--) {
    write(` ${left}`);
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
  print(".. starting destruction pass");
}
