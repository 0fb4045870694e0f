/** Runs `body` with a new directory, and removes it afterwards whatever it then holds. */
export async function withTemp(body) {
  const directory = Deno.makeTempDirSync({ prefix: "hammerfs-test-" });
  try {
    return await body(directory);
  } finally {
    // Immutable flags, unwritable directories and paths beyond PATH_MAX defeat a plain removal.
    const script = `rm -rf "$1" || { chattr -R -ia "$1"; chmod -R u+rwx "$1"; rm -rf "$1"; }`;
    new Deno.Command("sh", { args: ["-c", script, "clean", directory] }).outputSync();
  }
}
