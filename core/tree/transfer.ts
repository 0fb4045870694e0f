/** The loop that moves a tree from any source to any sink. */
import type { TreeEvent, TreeSink, TreeSource } from "./events.ts";

const PAUSE_INTERVAL_MS = 100;

/** How much of a tree has been transferred. */
export interface TreeTotals {
  /** The number of names, directories included. */
  entries: number;
  /** The bytes of file data, holes aside. */
  bytes: number;
}

/**
 * Gives every event of a source to a sink, and finishes it. About ten times a second it reports
 * progress and lets the event loop run; an await for each event would cost more than a small file.
 */
export async function transferTree(
  source: TreeSource,
  sink: TreeSink,
  onProgress?: (totals: TreeTotals) => void,
): Promise<TreeTotals> {
  const totals = { entries: 0, bytes: 0 };
  // Under Deno, `performance.now` is far slower. This clock may be set back, hence `Math.abs`.
  let lastPause = Date.now();
  const deliver = (event: TreeEvent): boolean => {
    sink.accept(event);
    if (event.kind === "entry") totals.entries++;
    else totals.bytes += event.bytes.length;
    return Math.abs(Date.now() - lastPause) >= PAUSE_INTERVAL_MS;
  };
  const pause = async (): Promise<void> => {
    onProgress?.({ ...totals });
    await new Promise((resolve) => setTimeout(resolve));
    lastPause = Date.now();
  };
  if (Symbol.iterator in source) {
    for (const event of source) if (deliver(event)) await pause();
  } else {
    for await (const event of source) if (deliver(event)) await pause();
  }
  sink.finish();
  return totals;
}
