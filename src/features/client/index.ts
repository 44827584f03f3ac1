import { describeTable } from '../../commands/described-table.ts';
import { requirePipedOutput } from '../../commands/input.ts';
import { laptopCommands } from '../../commands/laptop-commands.ts';
import type { Feature } from '../feature.ts';

export const clientFeature: Feature = {
  commands: [
    {
      name: 'client:pack',
      about: 'Write the client for your own computer to standard output, as a package that npm installs',
      access: 'anyone',
      example: '> berth.tgz',
      async run(call) {
        requirePipedOutput(call, 'The package', 'client:pack > berth.tgz');
        const { packClient } = await import('./pack.ts');
        await call.out.write('stdout', await packClient(describeTable(call.table)));
      },
    },
    ...laptopCommands,
  ],
};
