import { FsError } from "../../core/fs/errors.ts";
import { joinPath } from "../../core/fs/names.ts";
import { movePath } from "../../core/fs/edit.ts";
import type { Call } from "../framework/command.ts";
import { withImages } from "../images.ts";
import { asLocation } from "../location.ts";
import { attempt, print, shown } from "../framework/output.ts";
import { nameIn, pathWithin, placeOf } from "./operands.ts";

const ADVICE = "use cp -a, then rm";

export function run(call: Call): Promise<void> {
  const text = call.operands.at(-1)!;
  const to = asLocation(text);
  if (!to) throw new FsError("EXDEV", `is not inside an image; ${ADVICE}`).during("rename", text);
  const replace = call.has("force") || !call.has("no-clobber");
  return withImages(call, [to], (images) => {
    const fs = images.mount(to);
    const { into, path } = placeOf(call, fs, to);
    for (const source of call.operands.slice(0, -1)) {
      attempt(`cannot move ${source} to ${text}`, () => {
        const from = pathWithin(images, fs, source, ADVICE);
        const name = into ? nameIn(fs, from) : "";
        if (movePath(fs, from, joinPath(path, name), replace) && call.has("verbose")) {
          print(`${shown(source)} -> ${shown(joinPath(text, name))}`);
        }
      });
    }
  });
}
