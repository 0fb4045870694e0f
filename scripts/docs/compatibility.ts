/** docs/compatibility.md: each of DragonFly's tools and directives beside ours. */
import { type Command, type Compatibility, namesOf } from "../../cli/framework/command.ts";
import { code, link, NOTICE, page, table, text } from "./markdown.ts";

/** The directives in DragonFly's manuals, so that one that ours omit is noticed. */
const IN_MANUAL: Readonly<Record<string, string>> = {
  hammer: `abort-cleanup blockmap bstats checkmap cleanup config dedup dedup-simulate history info
    iostats mirror-copy mirror-read mirror-read-stream mirror-stream mirror-write namekey1
    namekey2 namekey32 pfs-destroy pfs-downgrade pfs-master pfs-slave pfs-status pfs-update
    pfs-upgrade prune prune-everything rebalance reblock reblock-btree reblock-data
    reblock-dirs reblock-inodes recover show show-undo snap snaplo snapls snapq snaprm
    snapshot ssh-remote stats strip synctid version version-upgrade viconfig volume-add
    volume-blkdevs volume-del volume-list`,
  hammer2: `bulkfree cleanup clrcheck connect debugspan destroy destroy-inum dhash disconnect
    dumpchain emergency-mode-disable emergency-mode-enable freemap growfs hash info leaf
    mountall pfs-clid pfs-create pfs-delete pfs-fsid pfs-list printinode rsainit service
    setcheck setcomp setcrc32 setsha192 setxxhash64 shell show snapshot snapshot-debug stat
    status volhdr`,
};

const STATUSES: readonly Compatibility["status"][] = ["works", "differs"];

export function compatibilityPage(tools: readonly Command[]): string {
  return page([
    "# Compatibility with DragonFly",
    NOTICE,
    "A command that _works_ does what DragonFly's manual says, on an image or a device in place " +
    "of a mounted path. One that _differs_ says how.",
    "## Tools",
    table(
      ["Tool", "Status", "Notes"],
      tools.filter(isDragonFlys).map((tool) => describe(tool, [])),
    ),
    ...tools.filter(({ name, commands }) => commands || name in IN_MANUAL).flatMap(section),
  ]);
}

/** The helpers of Linux's mount(8) have a dot in their names. */
function isDragonFlys({ name }: Command): boolean {
  return !name.includes(".");
}

function section({ name: tool, commands = [] }: Command): string[] {
  const documented = IN_MANUAL[tool]?.split(/\s+/) ?? [];
  const inManual = documented.map((name) => {
    const row = commands.find((row) => namesOf(row).includes(name));
    if (!row) throw new Error(`${tool} lacks the directive ${name}`);
    const [title, ...rest] = describe(row, [tool]);
    return [row.name === name ? title : `${code(name)}, as ${title}`, ...rest];
  });
  const others = commands.filter((row) => !namesOf(row).some((name) => documented.includes(name)));
  const counts = STATUSES.map((s) => `${s}: ${inManual.filter(([, is]) => is === s).length}`);
  const heading = ["Directive", "Status", "Notes"];
  return [
    `## ${tool}`,
    `${tool}(8) describes ${documented.length} directives (${counts.join(", ")}).`,
    table(heading, inManual),
    others.length > 0 ? `These are not in the current ${tool}(8):` : "",
    table(heading, others.map((row) => describe(row, [tool]))),
  ];
}

function describe(command: Command, parents: readonly string[]): string[] {
  const { name, compatibility } = command;
  const note = text(compatibility?.note ?? "");
  if (!compatibility) throw new Error(`the row of ${name} does not say how compatible it is`);
  return [link([...parents, name], "commands.md"), compatibility.status, note];
}
