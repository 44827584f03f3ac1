import { BerthError, shown } from '../lib/errors.ts';
import { type AnyCommand, findCommand } from './command.ts';
import { GLOBAL_FLAGS } from './parse.ts';

// Each asks `berth` for the words that can come next, so it stays right after an upgrade.
const SCRIPTS = new Map(
  Object.entries({
    bash: `_berth() {
  local line=$\{COMP_LINE:0:COMP_POINT} before
  local word=$\{line##* }
  read -ra before <<<"$\{line% *}"
  COMPREPLY=($(compgen -W "$(berth completion:words -- "$\{before[@]}" 2>/dev/null)" -- "$word"))
  # bash replaces only what follows a colon.
  [[ $word != *:* || $COMP_WORDBREAKS != *:* ]] || COMPREPLY=("$\{COMPREPLY[@]#"$\{word%:*}":}")
}
complete -o default -F _berth berth`,
    zsh: `_berth() {
  compadd -- $\{(f)"$(berth completion:words -- $\{words[1,CURRENT-1]} 2>/dev/null)"} || _files
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
compdef _berth berth`,
    fish: "complete -c berth -f -a '(berth completion:words -- (commandline -opc) 2>/dev/null)'",
  }),
);

export const completionCommands: readonly AnyCommand[] = [
  {
    name: 'completion',
    about: 'Print the script that makes Tab complete commands and flags in bash, zsh or fish',
    access: 'anyone',
    args: ['<shell>'],
    example: 'bash >> ~/.bashrc',
    run({ args: [shell = ''], out }) {
      const script = SCRIPTS.get(shell);
      if (script) return out.line(script);
      throw new BerthError(`There is no completion for ${shown(shell)}.`, {
        advice: 'Name bash, zsh or fish, as in',
        command: 'completion bash',
      });
    },
  },
  {
    name: 'completion:words',
    about: 'List the words that can follow the start of a command line',
    access: 'anyone',
    hidden: true,
    args: ['<word>...'],
    run: ({ args, table, out }) => out.line(wordsAfter(args.slice(1), table).join('\n')),
  },
];

function wordsAfter(typed: readonly string[], table: readonly AnyCommand[]): string[] {
  const takesValue = (word: string | undefined): boolean => /^--(?:app|remote|data-dir)$/.test(word ?? '');
  if (takesValue(typed.at(-1))) return [];
  const name = typed.find((word, at) => !word.startsWith('-') && !takesValue(typed[at - 1]));
  if (name === undefined || name === 'help') return table.flatMap((each) => (each.hidden ? [] : each.name));
  if (name === 'completion') return [...SCRIPTS.keys()];
  const { flags, properties } = findCommand(table, name) ?? {};
  return [
    ...(properties?.keys() ?? []),
    ...Object.keys({ ...GLOBAL_FLAGS, ...flags }).map((flag) => `--${flag}`),
  ];
}
