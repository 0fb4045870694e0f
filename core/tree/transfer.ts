import type { TreeEvent, TreeSink, TreeSource } from "./events.ts";

const BREATH_MS = 100;

export interface TreeTotals {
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
  // Under Deno, `performance.now` takes far longer than this clock, which may be set back.
  let lastBreath = Date.now();
  const deliver = (event: TreeEvent): boolean => {
    sink.accept(event);
    if (event.kind === "entry") totals.entries++;
    else totals.bytes += event.bytes.length;
    return Math.abs(Date.now() - lastBreath) >= BREATH_MS;
  };
  const breathe = async (): Promise<void> => {
    onProgress?.({ ...totals });
    await new Promise((resolve) => setTimeout(resolve));
    lastBreath = Date.now();
  };
  if (Symbol.iterator in source) {
    for (const event of source) if (deliver(event)) await breathe();
  } else {
    for await (const event of source) if (deliver(event)) await breathe();
  }
  sink.finish();
  return totals;
}
