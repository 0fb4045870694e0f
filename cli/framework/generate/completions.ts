/**
 * Shell completions. Each script is a table of offers and a short walk along the typed words that
 * finds the key to look up. A key is a command's words, a bar, and one of: `-` for its options, an
 * option that takes a value, `#` and the number of an operand, or `>` and a command's name.
 */
import type { Command, Completion } from "../command.ts";
import { allOptions } from "../help.ts";
import { commandsOf, oneLine, quote, type Row, rowsOf, spellings } from "./rows.ts";

interface Offer {
  /** Shell patterns, in which only a final `*` is special. */
  keys: string[];
  /** With "command", the one item is the command's own name, which the key may not have. */
  kind: "file" | "directory" | "words" | "command";
  /** Each a word, or a word, a tab and its description. */
  items: readonly string[];
}

function offer(keys: string[], completion: Completion = []): Offer {
  if (typeof completion === "string") return { keys, kind: completion, items: [] };
  return { keys, kind: "words", items: completion };
}

/** The first offer whose key matches counts. */
function offersOf({ command, words }: Row): Offer[] {
  const keys = (...ends: string[]): string[] => ends.map((end) => `${words.join(" ")}|${end}`);
  const described = (word: string, summary: string): string => `${word}\t${oneLine(summary)}`;
  const [options, commands] = [allOptions(command), commandsOf(command)];
  return [
    offer(keys("-"), options.flatMap((o) => spellings(o).map((s) => described(s, o.summary)))),
    ...options.filter(({ value }) => value)
      .map((option) => offer(keys(...spellings(option)), option.choices ?? option.complete)),
    ...commands.map(({ name, aliases = [] }): Offer => {
      const names = [name, ...aliases].map((word) => `>${word}`);
      return { keys: keys(...names), kind: "command", items: [name] };
    }),
    ...commands.length > 0
      ? [offer(keys("#*"), commands.map(({ name, summary }) => described(name, summary)))]
      : (command.operands ?? []).map(({ repeats, complete }, i) =>
        offer(keys(repeats ? "#*" : `#${i}`), complete)
      ),
  ];
}

/** For bash and zsh, which agree on this much. `_hammerfs_walk` takes the words up to the cursor. */
function walker(offers: Offer[], root: string): string {
  const pattern = (key: string): string =>
    key.endsWith("*") ? `${quote(key.slice(0, -1))}*` : quote(key);
  const cases = offers.map(({ keys, kind, items }) =>
    `    ${keys.map(pattern).join("|")}) kind=${kind} items=(${items.map(quote).join(" ")}) ;;`
  );
  return `_hammerfs_find() {
  case $1 in
${cases.join("\n")}
    *) kind= items=(); return 1 ;;
  esac
}

_hammerfs_walk() {
  local at=${root} name=\${1##*/} option= ended= count=0 letters
  _hammerfs_find "$at|>$name" && at="$at \${items[*]}"
  shift
  while (($# > 1)); do
    if [[ -n $option ]]; then option=
    elif [[ -z $ended && $1 == -- ]]; then ended=1
    elif [[ -z $ended && $1 == --* ]]; then _hammerfs_find "$at|$1" && option=$1
    elif [[ -z $ended && $1 == -?* ]]; then
      letters=\${1#-}
      while [[ -n $letters ]] && ! _hammerfs_find "$at|-\${letters:0:1}"; do letters=\${letters#?}; done
      ((\${#letters} == 1)) && option=-$letters
    elif _hammerfs_find "$at|>$1"; then at="$at \${items[*]}" count=0
    else count=$((count + 1))
    fi
    shift
  done
  lead=
  if [[ -n $option ]]; then _hammerfs_find "$at|$option"
  elif [[ -z $ended && $1 == --*=* ]]; then lead=\${1%%=*}=; _hammerfs_find "$at|\${1%%=*}"
  elif [[ -z $ended && $1 == -* ]]; then _hammerfs_find "$at|-"
  else _hammerfs_find "$at|#$count"
  fi
}`;
}

function bash(offers: Offer[], programs: string[]): string {
  const bare = offers.map((o) => ({ ...o, items: o.items.map((item) => item.split("\t")[0]) }));
  return `# bash completion for ${programs[0]}
${walker(bare, programs[0])}

_hammerfs() {
  local kind items lead i item word line=\${COMP_LINE:0:COMP_POINT} words=()
  # bash also cuts words at ':', '=' and '@'. Put together what no space separates.
  for ((i = 0; i <= COMP_CWORD; i++)); do
    if ((i == 0)) || [[ $line == [[:space:]]* ]]; then words+=(""); fi
    line=\${line#"\${line%%[![:space:]]*}"}
    word=\${line:0:\${#COMP_WORDS[i]}}
    words[\${#words[@]} - 1]+=$word
    line=\${line:\${#word}}
  done
  _hammerfs_walk "\${words[@]}"
  word=\${words[\${#words[@]} - 1]}
  COMPREPLY=()
  for item in "\${items[@]}"; do
    item=$lead$item
    [[ $item == "$word"* ]] && COMPREPLY+=("\${item#"\${word%"$2"}"}")
  done
  [[ $kind == file ]] || compopt +o default 2>/dev/null
  [[ $kind != directory ]] || compopt -o dirnames 2>/dev/null
  return 0
}

complete -o default -F _hammerfs ${programs.join(" ")}
`;
}

function zsh(offers: Offer[], programs: string[]): string {
  const forDescribe = (item: string): string => item.replaceAll(":", "\\:").replace("\t", ":");
  return `#compdef ${programs.join(" ")}
${walker(offers.map((o) => ({ ...o, items: o.items.map(forDescribe) })), programs[0])}

_hammerfs() {
  local kind lead
  local -a items
  _hammerfs_walk "\${(@)words[1,CURRENT]}"
  [[ -z $lead ]] || compset -P 1 '*='
  case $kind in
    file) _files ;;
    directory) _files -/ ;;
    words) _describe value items ;;
    *) return 1 ;;
  esac
}

if [[ $zsh_eval_context[-1] == loadautofunc ]]; then
  _hammerfs "$@"
else
  compdef _hammerfs ${programs.join(" ")}
fi
`;
}

function fish(offers: Offer[], programs: string[]): string {
  const word = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
  const cases = offers.map(({ keys, kind, items }) =>
    `        case ${keys.map(word).join(" ")}\n` +
    `            printf '%s\\n' ${[kind, ...items.map(word)].join(" ")}`
  );
  return `# fish completion for ${programs[0]}
function __hammerfs_find
    switch $argv[1]
${cases.join("\n")}
        case '*'
            return 1
    end
end

function __hammerfs_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l name (string replace -r '.*/' '' -- $words[1])
    set -l at ${programs[0]}
    set -l count 0
    set -l option
    set -l ended
    set -l found (__hammerfs_find "$at|>$name"); and set at "$at $found[2]"
    set -e words[1]
    for word in $words
        if test -n "$option"
            set option
        else if test -z "$ended"; and string match -q -- -- $word
            set ended 1
        else if test -z "$ended"; and string match -q -- '--*' $word
            set found (__hammerfs_find "$at|$word"); and set option $word
        else if test -z "$ended"; and string match -qr -- '^-.' $word
            set -l letters (string split '' -- $word)[2..-1]
            while set -q letters[1]; and not set found (__hammerfs_find "$at|-$letters[1]")
                set -e letters[1]
            end
            test (count $letters) = 1; and set option -$letters
        else if set found (__hammerfs_find "$at|>$word")
            set at "$at $found[2]"
            set count 0
        else
            set count (math $count + 1)
        end
    end
    set -l key "#$count"
    set -l lead ''
    if test -n "$option"
        set key $option
    else if test -z "$ended"; and string match -q -- '--*=*' "$current"
        set key (string replace -r '=.*' '' -- $current)
        set lead $key=
    else if test -z "$ended"; and string match -q -- '-*' "$current"
        set key -
    end
    set found (__hammerfs_find "$at|$key")
    set -l typed (string sub -s (math (string length -- $lead) + 1) -- "$current")
    switch "$found[1]"
        case file
            printf '%s\\n' $lead(__fish_complete_path "$typed")
        case directory
            printf '%s\\n' $lead(__fish_complete_directories "$typed")
        case words
            printf '%s\\n' $lead$found[2..]
    end
end

for program in ${programs.join(" ")}
    complete -c $program -e
    complete -c $program -f -a '(__hammerfs_complete)'
end
`;
}

export const COMPLETERS = { bash, zsh, fish };

/** The script for `root`, and for the `tools` below it that also run under their own names. */
export function completionScript(
  shell: keyof typeof COMPLETERS,
  root: Command,
  tools: readonly Command[],
): string {
  const programs = [root, ...commandsOf(root).filter((command) => tools.includes(command))];
  return COMPLETERS[shell](rowsOf(root).flatMap(offersOf), programs.map(({ name }) => name));
}
