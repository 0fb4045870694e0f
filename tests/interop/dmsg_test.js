/** Our service and shell against lh1's. Those use port 987 on every address, and /etc/hammer2. */
import assert from "node:assert/strict";
import { quote } from "../../cli/framework/generate/rows.ts";
import { configure, newImage } from "../backends/cluster/support.js";
import { launcher } from "../support/cli.js";
import { peers } from "../support/peers.js";
import { withTemp } from "../support/temp.js";

const SETUP = `ip link set lo up && mount -t tmpfs tmpfs /etc && mkdir /etc/hammer2`;

/** Runs a script with its own network, /etc and processes, all of which end with it. */
function isolated(script, cwd) {
  const prelude = `${SETUP} || exit 77
    lh1="$HAMMERFS_PEERS/hammer2"
    ours() { ${launcher.map(quote).join(" ")} "$@"; }
    await() { until grep -qa "$1" "$2" 2>/dev/null; do sleep 0.05; done; }
    ulimit -f 200000\n`;
  const unshare = ["unshare", "-rnmpf", "--kill-child", "--mount-proc"];
  const { code, stdout, stderr } = new Deno.Command("timeout", {
    args: ["-s", "KILL", "60", ...unshare, "sh", "-ec", prelude + script],
    cwd,
    stdin: "null",
  }).outputSync();
  return { code, text: new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr) };
}

const ignore = !peers || Deno.build.os !== "linux" || isolated("true").code !== 0;

function run(directory, script) {
  const { code, text } = isolated(script, directory);
  assert.equal(code, 0, text);
  return (name) => Deno.readTextFileSync(`${directory}/${name}`);
}

const UNENCRYPTED = "mkdir /etc/hammer2/remote; : > /etc/hammer2/remote/127.0.0.1.none";

/** With glibc, lh1 locks a mutex twice and hangs after the first message that it receives. */
const converses = !ignore && await withTemp((directory) => {
  const script = `${UNENCRYPTED}
    "$lh1" -d service > service 2>&1 &
    await startup service
    sleep 5 | "$lh1" shell 127.0.0.1 > shell 2>&1 &
    await LNK_CONN shell; sleep 1; grep -q 'debug> ' shell`;
  return isolated(script, directory).code === 0;
});

Deno.test(
  "lh1's shell and service each accept our introduction, and we theirs",
  { ignore },
  () =>
    withTemp((directory) => {
      run(
        directory,
        `${UNENCRYPTED}
      "$lh1" -d -d -d -d service > theirs 2>&1 &
      await startup theirs
      ours hammer2 service --listen :0 --connect 127.0.0.1 > caller 2>&1 &
      await 'LNK_CONN(' theirs`,
      );
      const read = run(
        directory,
        `${UNENCRYPTED}
      ours hammer2 service > service 2>&1 &
      await listening service
      sleep 60 | "$lh1" shell 127.0.0.1 > shell 2>&1 &
      await LNK_CONN shell
      echo status | ours hammer2 shell > status`,
      );
      assert.ok(read("theirs").includes(`00000000-0000-0000-0000-000000000000/${Deno.hostname()}`));
      assert.match(read("shell"), /Debug Shell received LNK_CONN/);
      // A message of lh1's that we could not read would have ended its link.
      assert.equal(read("status").match(/^link 127/gm).length, 2);
    }),
);

Deno.test(
  "lh1's shell prints our shell's answer to its command",
  { ignore },
  () =>
    withTemp((directory) => {
      // The answer is the first message that lh1 receives, so that it gets as far as printing it.
      const from = (path) => JSON.stringify(import.meta.resolve(`../../${path}`));
      const server = `
      import { linkOver, listen } from ${from("backends/cluster/socket.ts")};
      import { serveShell } from ${from("core/dmsg/shell.ts")};
      await listen({ host: "127.0.0.1", port: 987 }, (socket) => {
        const link = linkOver(socket, false, "/etc/hammer2");
        link.root.onOpen = () => {};
        serveShell(link, {});
        link.start();
      });
      console.log("listening");`;
      const read = run(
        directory,
        `${UNENCRYPTED}
      ${quote(Deno.execPath())} eval --no-config ${quote(server)} > service 2>&1 &
      await listening service
      { echo bogus; sleep 60; } | "$lh1" shell 127.0.0.1 > shell 2>&1 &
      await Unrecognized shell`,
      );
      assert.match(read("shell"), /^Unrecognized command: bogus\n/);
    }),
);

Deno.test(
  "lh1's shell talks to our service",
  { ignore: !converses },
  () =>
    withTemp((directory) => {
      const cluster = newImage(`${directory}/disk.img`);
      const read = run(
        directory,
        `${UNENCRYPTED}
      ours hammer2 service disk.img > service 2>&1 &
      await listening service
      { await 'debug> ' shell; echo tree; await here shell; echo ping; await 'ping reply' shell
        echo bogus; sleep 60; } | "$lh1" shell 127.0.0.1 > shell 2>&1 &
      await Unrecognized shell`,
      );
      assert.match(read("shell"), RegExp(`Cluster HAMMER2 ${cluster} .*\n +Node 06 .* \\(DATA\\)`));
      assert.match(read("shell"), /sending ping\nping reply\ndebug> Unrecognized command: bogus/);
    }),
);

Deno.test(
  "lh1's service answers our shell, and takes our spans",
  { ignore: !converses },
  () =>
    withTemp((directory) => {
      const cluster = newImage(`${directory}/master.img`);
      newImage(`${directory}/disk.img`);
      // The shell comes first: once lh1 has spans, it answers no new link, not even its own shell's.
      const read = run(
        directory,
        `${UNENCRYPTED}
      "$lh1" -d -d -d -d service > theirs 2>&1 &
      await startup theirs
      printf 'help\\nping\\n' | ours hammer2 shell > shell
      ours hammer2 service --listen :0 --connect 127.0.0.1 --disk disk.img master.img > service 2>&1 &
      await fs=DATA theirs; await fs=disk.img theirs`,
      );
      assert.match(read("shell"), /tree +Dump spanning tree[^]*ping reply/);
      assert.match(read("theirs"), RegExp(`LNK_SPAN.* ${cluster} .* fs=DATA dist=0`));
    }),
);

Deno.test(
  "each side can read the other's RSA greeting and blocks",
  { ignore },
  () =>
    withTemp((directory) => {
      configure(`${directory}/ours`, 0, { "127.0.0.1": 1 });
      configure(`${directory}/lh1`, 1, { "127.0.0.1": 0 });
      const read = run(
        directory,
        `cp -r lh1/. /etc/hammer2
      for keys in ours /etc/hammer2; do ours hammer2 rsainit $keys; done
      ours hammer2 service --config ours > service 2>&1 &
      await listening service
      # lh1 cannot encrypt past the greeting, and loops when it tries.
      sleep 60 | "$lh1" -d -d shell 127.0.0.1 2>&1 | head -n 3 > theirs &
      await 'cipher' service; await 'auth [sf]' theirs
      seq 200 > text
      ours hammer2 rsaenc ours/rsa.pub < text > sealed
      "$lh1" rsaenc ours/rsa.pub < text | cmp - sealed
      "$lh1" rsadec ours/rsa.prv < sealed > opened
      ours hammer2 rsadec --config ours < sealed | cmp - opened`,
      );
      assert.match(read("theirs"), /auth success: hammerfs dmsg 1/);
      assert.match(read("service"), /offers only DragonFly's cipher/);
      assert.equal(read("opened").replace(/\0+$/, ""), read("text"));
    }),
);
