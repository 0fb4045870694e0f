/** Writes a small host file that the user has named, which may also be a pipe or a terminal. */
import { host, system } from "./host.ts";
import { StagedFile } from "./staging.ts";
import { closing, writeFully } from "./system.ts";

/** "create" empties a file that exists. "replace" takes its place in one durable step. */
export type WriteMode = "create" | "append" | "replace";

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
