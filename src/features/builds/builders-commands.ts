import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { parseImageReference } from '../../model/image-reference.ts';
import type { CustomBuilders } from './custom-builders.ts';

type Needs = Uses & { builders: CustomBuilders };

export const buildersCommands: readonly Command<Needs>[] = [
  {
    name: 'builders:add',
    event: 'args',
    about: 'Add a language from a builder image, or replace the one of that name',
    example: 'elixir registry.example.com/elixir-builder:1',
    access: 'admin',
    args: ['<name>', '<image>'],
    async run(call, { builders }) {
      const [name = '', image = ''] = call.args;
      const { markers } = await builders.add(name, parseImageReference(image), call);
      call.out.step(`${name} now builds any app that has ${markers.join(' or ')}, and no Dockerfile`);
    },
  },
  {
    name: 'builders:list',
    event: 'none',
    aliases: ['builders'],
    about: 'List the builders, in the order in which they are tried',
    access: 'app',
    flags: FORMAT_FLAG,
    run(call, { builders }) {
      const all = builders.inOrder();
      if (wantsJson(call)) return call.out.json(all);
      call.out.header('Builders');
      call.out.line(
        table(all.map(({ name, image, markers }) => [name, image ?? 'built in', markers.join(', ')])),
      );
    },
  },
  {
    name: 'builders:remove',
    event: 'args',
    about: 'Remove an added builder. Apps that it built go on running',
    example: 'elixir',
    access: 'admin',
    args: ['<name>'],
    async run({ args: [name = ''], out }, { builders }) {
      await builders.remove(name);
      out.step(`Removed ${name}`);
    },
  },
];
