import assert from "node:assert/strict";
import { rowsOf } from "../../../cli/framework/generate/rows.ts";
import { optionsOf } from "../../../cli/framework/command.ts";
import { HAMMERFS } from "../../support/commands.js";
import { launcher } from "../../support/cli.js";
import { fails, inline, succeeds } from "../../support/inline_cli.js";
import { withTemp } from "../../support/temp.js";
import { canLoop, has, sh, withLoop } from "./support.js";

const samples = Deno.env.get("HAMMERFS_SAMPLES");
const partitioners = has("sgdisk", "sfdisk", "blkid");

/** A small HAMMER file system is made with a warning. */
async function works(...args) {
  const { code, stdout, stderr } = await inline(args);
  assert.equal(code, 0, stderr);
  return stdout;
}

function withTree(body) {
  return withTemp((dir) => {
    sh(dir, "mkdir tree; echo hello > tree/motd");
    return body(dir, `${dir}/disk.img`, ["--from", `${dir}/tree`]);
  });
}

Deno.test(
  "sgdisk and blkid accept the disks that build makes",
  { ignore: !partitioners },
  () =>
    withTree(async (dir, disk, from) => {
      for (const [type, size] of [["hammer2", []], ["hammer", ["--size", "200000000"]]]) {
        await works(
          "build",
          "-f",
          disk,
          ...from,
          "--type",
          type,
          "--partition-table",
          "gpt",
          ...size,
        );
        assert.match(sh(dir, "sgdisk -v disk.img"), /^\s*No problems found/);
        assert.match(sh(dir, "blkid -p disk.img"), /PTTYPE="gpt"/);
        const [partition] = JSON.parse(sh(dir, "sfdisk -J disk.img")).partitiontable.partitions;
        assert.match(partition.type, type === "hammer" ? /^61DC63AC/ : /^5CBB9AD1/);
        assert.equal(partition.name, "DATA");
        sh(
          dir,
          `dd if=disk.img of=part.img bs=1M skip=1 count=${partition.size / 2048} conv=sparse`,
        );
        await succeeds("check", `${dir}/part.img`);
        assert.equal(await succeeds("cat", `${disk}/motd`), "hello\n");
      }
      assert.equal(Deno.statSync(disk).size, 200_000_000);
    }),
);

Deno.test("a partitioned disk is reproducible too", () =>
  withTree(async (dir, _, from) => {
    for (const name of ["a", "b"]) {
      const args = ["build", `${dir}/${name}`, ...from, "--partition-table", "gpt"];
      assert.equal((await inline(args, { env: { SOURCE_DATE_EPOCH: "1" } })).code, 0);
    }
    sh(dir, "cmp a b");
  }));

Deno.test("file systems are found where sfdisk and sgdisk put partitions", {
  ignore: !partitioners,
}, () =>
  withTree(async (dir, disk, from) => {
    for (
      const [script, first, second] of [
        ["sgdisk -n 2:0:+40M -n 7:0:0 disk.img", "2", "7"],
        [`printf ',40M,6c\\n,,E\\n,4M\\n,\\n' | sfdisk -q disk.img`, "1", "6"],
        [`printf 'label: gpt\\n,40M\\n,\\n' | sfdisk -q disk.img`, "1", "2"],
      ]
    ) {
      sh(dir, `rm -f disk.img; truncate -s 160M disk.img; ${script}`);
      const table = sh(dir, "sfdisk -d disk.img");
      await works("build", disk, "--partition", first, ...from);
      assert.equal(await succeeds("cat", `${disk}/motd`), "hello\n");
      await works("build", disk, "--partition", second, "--type", "hammer");
      await fails(["ls", disk], /has 2 file systems: .*choose one with --partition/);
      await succeeds("--partition", second, "mkdir", `${disk}/made`);
      assert.equal(await succeeds("ls", disk, `--partition=${disk}=${second}`), "made\n");
      assert.equal(await succeeds("fstyp", disk, "--partition", second), "hammer\n");
      await succeeds("hammer", "--partition", second, "-f", disk, "show");
      await works("fsck_hammer2", "--partition", first, disk);
      await succeeds("build", `${dir}/copy${script.length}`, "--from", disk, "--partition", first);
      const { disks: [{ partitions }] } = JSON.parse(await works("info", "--json", disk));
      const theirs = JSON.parse(sh(dir, "sfdisk -J disk.img")).partitiontable.partitions;
      assert.deepEqual(
        partitions.map(({ id, offset, size }) => [`disk.img${id}`, offset / 512, size / 512]),
        theirs.filter(({ type }) => type !== "5").map((
          { node, start, size },
        ) => [node, start, size]),
      );
      assert.equal(sh(dir, "sfdisk -d disk.img"), table);
    }
  }));

Deno.test(
  "sectors of 4 KiB, on a device and in its image",
  { ignore: !canLoop || !partitioners },
  () =>
    withTree(async (dir, disk, from) => {
      sh(dir, "truncate -s 80M disk.img");
      await withLoop(disk, "-b 4096", async (device) => {
        const gpt = ["build", device, ...from, "--partition-table", "gpt"];
        await fails([...gpt, "--sector-size", "512"], /has sectors of 4096 bytes/);
        await succeeds(...gpt);
        assert.match(sh(dir, `sgdisk -v ${device}`), /^\s*No problems found/);
        assert.match(await succeeds("info", disk), /GPT, 4096-byte sectors/);
        sh(
          dir,
          `printf 'label: dos\\n4M,30M\\n' | sfdisk -q --no-tell-kernel --no-reread ${device}`,
        );
        await succeeds("build", "-f", device, "--partition", "1", ...from);
      });
      assert.match(await succeeds("info", disk), /MBR, 4096-byte sectors[^]*\n1 +4194304 +30 MiB/);
      assert.equal(await succeeds("cat", `${disk}/motd`), "hello\n");
    }),
);

Deno.test(
  "info lists the partitions of a disk that DragonFly labelled",
  { ignore: !samples },
  () =>
    withTree(async (dir, disk) => {
      sh(
        dir,
        `truncate -s 21M disk.img
      zcat ${samples}/dfly-mbr-mbexample.mbr.img.gz | dd of=disk.img bs=1 seek=440 conv=notrunc
      zcat ${samples}/dfly-mbr-mbexample.dfly.img.gz | dd of=disk.img seek=33 conv=notrunc`,
      );
      const { disks: [{ table, partitions }] } = JSON.parse(await works("info", "--json", disk));
      assert.equal(table, "mbr");
      assert.deepEqual(partitions, [
        { id: "1", offset: 16384, size: 20955136, type: "BSD", table: "disklabel64" },
        { id: "1a", offset: 1081344, size: 5967872, type: "4.2BSD" },
        { id: "1b", offset: 7049216, size: 3977216, type: "4.2BSD" },
        { id: "1c", offset: 11026432, size: 9940992, type: "4.2BSD" },
      ]);
    }),
);

Deno.test(
  "what other tools made is named",
  { ignore: !has("mkfs.ext4", "xz", "mkswap") },
  () =>
    withTree(async (dir, disk) => {
      for (
        const [script, message] of [
          ["truncate -s 8M disk.img; mkfs.ext4 -q disk.img", /is an ext4 file system, not HAMMER/],
          ["truncate -s 8M disk.img; mkfs.ext2 -q disk.img", /is an ext2 file system/],
          ["head -c 1M /dev/zero > disk.img; mkswap disk.img", /is Linux swap space/],
          ["gzip < tree/motd > disk.img", /compressed with gzip.*gunzip/],
          ["xz < tree/motd > disk.img", /compressed with xz/],
          ["tar cf disk.img tree", /a tar archive.*--from/],
        ]
      ) {
        sh(dir, `rm -f disk.img; ${script}`);
        for (const command of ["info", "ls", "check"]) await fails([command, disk], message);
        await fails(["hammer", "-f", disk, "show"], message);
      }
    }),
);

const FORMATTERS = [
  (target) => ["build", target],
  (target) => ["newfs_hammer2", target],
  (target) => ["newfs_hammer", "-L", "NEW", target],
];

Deno.test("formatting asks first, and leaves nothing of what was there", {
  ignore: !partitioners || !has("mkfs.ext4", "wipefs"),
}, () =>
  withTree(async (dir, disk) => {
    for (const command of FORMATTERS) {
      for (
        const [script, what] of [
          ["mkfs.ext4 -q -d tree disk.img", "an ext4 file system"],
          ["sgdisk -n 1 disk.img", "a GPT partition table with 1 partition"],
        ]
      ) {
        sh(dir, `rm -f disk.img; truncate -s 100M disk.img; ${script}`);
        const before = sh(dir, "cksum disk.img");
        await fails(command(disk), RegExp(`holds ${what}; use`));
        assert.equal(sh(dir, "cksum disk.img"), before);
        await works(...command(disk), "-f");
        assert.doesNotMatch(sh(dir, "wipefs disk.img"), /ext4|gpt|PMBR/);
        assert.equal(sh(dir, "grep -c motd disk.img || true"), "0\n");
      }
    }
  }));

Deno.test(
  "at a terminal, the answer decides",
  { ignore: !has("script") },
  () =>
    withTree(async (dir, disk, from) => {
      await succeeds("build", disk, ...from);
      const ask = (answer) =>
        sh(
          dir,
          `echo ${answer} | script -qec '${
            launcher.join(" ")
          } newfs_hammer2 disk.img' /dev/null || true`,
        );
      assert.match(
        ask("n"),
        /holds a HAMMER2 file system. Overwrite it\? \[y\/N\] [^]*left as it was/,
      );
      assert.equal(await succeeds("ls", disk), "motd\n");
      ask("y");
      assert.equal(await succeeds("ls", disk), "");
    }),
);

Deno.test("not even --force formats what is mounted or in use", {
  ignore: !canLoop || !has("mkfs.ext4"),
}, () =>
  withTree(async (dir, disk) => {
    sh(dir, "truncate -s 100M disk.img; mkfs.ext4 -q -d tree disk.img; mkdir mnt");
    await withLoop(disk, "", async (device) => {
      sh(dir, `mount -r ${device} mnt`);
      try {
        for (const command of FORMATTERS) {
          await fails([...command(device), "-f"], /is mounted or in use/);
          await fails([...command(disk), "-f"], RegExp(`is attached to ${device}`));
        }
      } finally {
        sh(dir, "umount mnt");
      }
      await succeeds("build", "-f", device);
      assert.doesNotMatch(sh(dir, `blkid -p ${device} || true`), /ext4/);
    });
  }));

Deno.test("nor an image that a virtual machine has locked", {
  ignore: Deno.build.os !== "linux" || !has("python3"),
}, () =>
  withTree(async (_, disk) => {
    await succeeds("build", disk);
    const lock =
      "import fcntl, sys; f = open(sys.argv[1]); fcntl.lockf(f, fcntl.LOCK_SH, 1, 100); " +
      "print(flush=True); sys.stdin.read()";
    const holder = new Deno.Command("python3", {
      args: ["-c", lock, disk],
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    const reader = holder.stdout.getReader();
    try {
      await reader.read();
      await fails(["build", "-f", disk], /is in use by another program/);
    } finally {
      await Promise.all([holder.stdin.close(), reader.cancel(), holder.status]);
    }
  }));

Deno.test("a choice of partition is never ignored", () =>
  withTree(async (_, disk) => {
    await fails(["build", disk, "--partition", "1"], /does not exist, so it has no partition '1'/);
    await fails(["newfs_hammer2", "-s", "32m", disk, "--partition", "1"], /no partition/);
    await fails(["build", disk, "--sector-size", "4096"], /only for a partition table/);
    await fails(["build", disk, "--partition-table", "gpt", "--size", "1m"], /too little/);
    await succeeds("build", disk, "--partition-table", "gpt");
    await fails(["build", "-f", disk, "--partition", "2"], /has no partition '2'/);
    await fails(["build", "-f", disk, "--partition", "1", "--partition-table", "gpt"], /not both/);
    await fails(["ls", disk, "--partition", "typo.img=1"], /no such disk/);
    await succeeds("build", "-f", disk);
    await fails(["ls", disk, "--partition", "1"], /has no partition table/);
  }));

Deno.test("every command that names an image takes --partition", () => {
  const lacking = rowsOf(HAMMERFS).filter(({ command }) =>
    command.operands?.some(({ name }) => /IMAGE|LOCATION|VOLUME/.test(name)) &&
    !optionsOf(command).some(({ name }) => name === "partition")
  );
  assert.deepEqual(lacking.map(({ words }) => words.join(" ")), []);
});
