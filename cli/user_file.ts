/** Writes the host files that a directive's options name. */
import { host, system } from "../backends/host/host.ts";
import { StagedFile } from "../backends/host/staging.ts";
import { closing, writeFully } from "../backends/host/system.ts";
import type { WriteMode } from "./invocation.ts";

export function writeUserFile(path: string, bytes: Uint8Array, how: WriteMode): void {
  const type = host.stat(path)?.type;
  if (how === "replace" && (type ?? "file") === "file") {
    return closing(new StagedFile(path), (staged) => {
      writeFully(staged.file, bytes, 0);
      staged.publish({ replace: true });
    });
  }
  closing(system().cwd.open(path, type ? { write: true } : { create: 0o666 }), (file) => {
    // A pipe or a terminal has neither a size nor a position.
    if (type && type !== "file") return writeFully(file, bytes);
    if (how !== "append") file.truncate(0);
    writeFully(file, bytes, file.stat().size);
  });
}
