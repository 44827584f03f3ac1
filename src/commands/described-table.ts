// The command table without its handlers, from which the light client gives help and completion.
import type { AnyCommand } from './command.ts';

export const TABLE_FILE = 'commands.json';

export function describeTable(table: readonly AnyCommand[]): string {
  return JSON.stringify(
    table.map(({ moreFields, properties, ...rest }) => ({ ...rest, properties: [...(properties ?? [])] })),
  );
}

/** Only the commands of `own` can be run. Every other needs the server. */
export function parseTable(text: string, own: readonly AnyCommand[]): AnyCommand[] {
  return (JSON.parse(text) as AnyCommand[]).map(
    (command) =>
      own.find(({ name }) => name === command.name) ?? {
        ...command,
        access: 'app',
        properties: new Map(command.properties),
      },
  );
}
