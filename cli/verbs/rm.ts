import { joinPath } from "../../core/fs/names.ts";
import { removePath } from "../../core/fs/edit.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { parseLocation } from "../location.ts";
import { attempt, print, reportError, shown } from "../framework/output.ts";

export function run(call: Call): Promise<void> {
  const locations = call.operands.map(parseLocation);
  return withImages(call, locations, (images) => {
    for (const location of locations) {
      const { text } = location;
      attempt(text, () => {
        removePath(images.mount(location), location.path, {
          recursive: call.has("recursive") || call.has("recurse"),
          directory: call.has("dir"),
          ignoreMissing: call.has("force"),
          onRemoved: call.has("verbose") ? (path) => print(shown(joinPath(text, path))) : undefined,
          onFailure: (error, path) => reportError(error, joinPath(text, path)),
        });
      });
    }
  });
}
