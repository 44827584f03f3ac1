import { environmentName, SERVE_FLAGS } from '../../src/client/serve-options.ts';
import { type Command, type Flag, usageOf } from '../../src/commands/command.ts';
import { exampleOf } from '../../src/commands/examples.ts';
import { describeProperty, flagLabel } from '../../src/commands/help.ts';
import { GLOBAL_FLAGS } from '../../src/commands/parse.ts';
import { COMMANDS } from '../../src/features/list.ts';

const code = (text: string): string => `\`${text.replaceAll('|', '\\|')}\``;
const prose = (text: string): string => text.replaceAll('<', '&lt;');

function table(header: string[], rows: string[][]): string {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function flagTable(flags: Readonly<Record<string, Flag>>): string {
  const rows = Object.entries(flags).map(([name, flag]) => [code(flagLabel(name, flag)), prose(flag.about)]);
  return table(['Flag', 'Meaning'], rows);
}

function section(command: Command): string {
  const aliases = command.aliases?.map((alias) => ` Also ${code(alias)}.`).join('') ?? '';
  const parts = [
    `## ${command.name}`,
    `    ${usageOf(command)}`,
    `${prose(command.about)}.${aliases}${command.access === 'admin' ? " It needs an administrator's key." : ''}`,
  ];
  if (command.args || command.example) parts.push(`Example: \`berth ${exampleOf(command)}\``);
  const properties = [...(command.properties ?? [])].map(([name, each]) => [
    code(name),
    describeProperty(each),
  ]);
  if (command.flags) parts.push(flagTable(command.flags));
  if (properties.length > 0) parts.push(table(['Property', 'Meaning (default)'], properties));
  return parts.join('\n\n');
}

export function commandReference(): string {
  const serveRows = Object.entries<Flag>(SERVE_FLAGS).map(([name, flag]) => [
    code(flagLabel(name, flag)),
    code(environmentName(name)),
    prose(flag.about),
  ]);
  return `<!-- Made from the command table by \`npm run docs\`. -->

# Commands

Run a command as \`berth <command>\` with [the client](client.md), as \`ssh berth@host <command>\` from anywhere, or as
\`sudo berth <command>\` on the server. There, \`--data-dir\` or \`BERTH_DATA_DIR\` says which daemon is meant.

With plain \`ssh\`, your own shell takes off one layer of quotes, so quote twice: \`config:set app "NAME='two words'"\`.
Berth then splits the line with the quoting rules of \`sh\`, and expands nothing. A value with quotes, \`$\`,
backslashes or several lines is easily changed on the way, so send it encoded, and check it with \`config:get\`:

    ssh berth@host config:set --encoded app KEY="$(printf %s 'pa$$"word' | base64 | tr -d '\\n')"

Flags go before or after the arguments. ssh takes a leading flag for its own, so put \`--\` in front of one:
\`ssh berth@host -- --force apps:destroy app\`. These go with any command:

${flagTable(GLOBAL_FLAGS)}

Each \`postgres:\` command is also there as \`redis:\`, \`mariadb:\`, \`mysql:\` and \`mongo:\`.

A report in JSON is one flat object of strings for each app, one to a line.

${table(
  ['Exit code', 'Meaning'],
  [
    ['0', 'Done'],
    ['1', 'Failed'],
    ['2', 'Unknown flag'],
    ['20', 'The app does not exist'],
    ['130', 'Cancelled'],
  ],
)}

## serve

    berth serve [<flags>]

Run the daemon, on the server. It logs JSON to standard output, or readable lines on a terminal, and finds
Docker by \`DOCKER_HOST\`. A flag beats its variable. A port of 0 means any free one.

${table(['Flag', 'Variable', 'Meaning (default)'], serveRows)}

${COMMANDS.filter((command) => !command.hidden && !command.twin)
  .map(section)
  .join('\n\n')}
`;
}
