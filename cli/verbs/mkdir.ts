import { host } from "../../backends/host/host.ts";
import { InputError } from "../../core/fs/errors.ts";
import { makeDirectory } from "../../core/fs/edit.ts";
import type { Call } from "../framework/command.ts";
import { followInMount, withImages } from "../images.ts";
import { parseLocation } from "../location.ts";
import { attempt } from "../framework/output.ts";

export function run(call: Call): Promise<void> {
  const mode = call.value("mode");
  if (mode !== undefined && !/^0*[0-7]{1,4}$/.test(mode)) {
    throw new InputError(`'${mode}' is not a mode; write one in octal, like 755`);
  }
  const options = {
    mode: mode === undefined ? undefined : parseInt(mode, 8),
    umask: host.umask(),
    parents: call.has("parents"),
  };
  const locations = call.operands.map(parseLocation);
  return withImages(call, locations, (images) => {
    for (const location of locations) {
      attempt(location.text, () => {
        // With -p a symlink to a directory will do, but not one that leads out of a mount.
        if (options.parents) followInMount(location);
        makeDirectory(images.mount(location), location.path, options);
      });
    }
  });
}
