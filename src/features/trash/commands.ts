import { confirm } from '../../commands/arguments.ts';
import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import type { Trash } from '../../deploy/trash.ts';
import { roughBytes } from '../../lib/amounts.ts';
import { BerthError, EXIT, shown } from '../../lib/errors.ts';
import { counted } from '../../lib/text.ts';
import type { TrashItem } from '../../model/trash.ts';
import type { Returns } from './returns.ts';

type Needs = Uses<'trash'> & { returns: Returns };

export const trashCommands: readonly Command<Needs>[] = [
  {
    name: 'trash:list',
    aliases: ['trash'],
    about: 'List the apps, databases and storage that were destroyed or replaced, newest first',
    access: 'admin',
    event: 'none',
    flags: FORMAT_FLAG,
    async run(call, { trash }) {
      const { out, signal } = call;
      const json = wantsJson(call);
      const items = [];
      for (const item of trash.items()) {
        const { id, name, kind, cause, trashedAt, expiresAt } = item;
        items.push({
          id,
          name,
          kind,
          cause,
          bytes: (await trash.bytesOf(item, signal)) ?? null,
          trashed_at: isoTime(trashedAt),
          expires_at: expiresAt === null ? null : isoTime(expiresAt),
          paths: trash.pathsOf(item),
        });
      }
      if (json) return out.json(items);
      out.header('Trash');
      if (items.length === 0) return out.line('It is empty.');
      const rows = items.map(({ id, name, kind, cause, bytes, trashed_at, expires_at }) => [
        name,
        kind,
        `${cause} ${trashed_at}`,
        bytes === null ? 'unknown' : bytes < 1e6 ? `${Math.ceil(bytes / 1000)} kB` : roughBytes(bytes),
        expires_at ?? 'when it is destroyed',
        id,
      ]);
      out.line(table([['Name', 'Kind', 'Since', 'Size', 'Expires', 'Id'], ...rows]));
    },
  },
  {
    name: 'trash:restore',
    about:
      'Bring back the newest item of that name, or the one with that id. If it was replaced, what replaced it goes to the trash',
    example: 'shop-db',
    access: 'admin',
    event: 'args',
    args: ['<name>|<id>'],
    flags: { as: { about: 'Under another name, beside what has its name now', value: '<name>' } },
    async run(call, { returns, trash }) {
      const { out } = call;
      const [newest] = itemsCalled(call.args[0] ?? '', trash);
      const { name, down } = await trash.hold(newest, call.signal, (item) =>
        returns.restore(item, call.flags.get('as'), call),
      );
      for (const app of down)
        out.warn(`${app} does not work. See why with: ${out.program} ps:restart --no-fetch ${app}`);
      out.header(`${name} is back${name === newest.name ? '' : `, with what ${newest.name} held`}`);
      return down.length > 0 ? EXIT.failure : 0;
    },
  },
  {
    name: 'trash:empty',
    about: 'Delete for good all that is in the trash, or only what has that name or id',
    access: 'admin',
    event: 'args',
    args: ['[<name>|<id>]'],
    flags: { force: { about: 'Do not ask first', short: 'f' } },
    async run(call, { trash }) {
      const { out } = call;
      const [wanted] = call.args;
      const named = wanted === undefined ? trash.items() : itemsCalled(wanted, trash);
      const doomed = named.filter(({ expiresAt }) => expiresAt !== null);
      // A script has nobody to ask, and this command's name says what it does.
      if (doomed.length > 0 && call.session.interactive)
        await confirm(
          call,
          `This deletes ${counted(doomed.length, 'item')} for good.`,
          wanted ?? 'trash',
          ['trash:empty --force', wanted ?? []].flat().join(' '),
        );
      for (const item of doomed) await trash.delete(item);
      out.step(`Deleted ${counted(doomed.length, 'item')} for good`);
      for (const { paths } of named.filter((item) => !doomed.includes(item))) {
        const volume = paths[0]?.split('/').at(-1);
        out.step(`The storage ${volume} waits until you run: ${out.program} storage:destroy ${volume}`);
      }
    },
  },
];

/** Newest first. */
function itemsCalled(word: string, trash: Trash): [TrashItem, ...TrashItem[]] {
  const all = trash.items();
  const exact = all.filter(({ id, name }) => id === word || name === word);
  // A database answers to its name in either case, and with either joining mark.
  const plain = (name: string): string => name.toLowerCase().replaceAll('_', '-');
  const isAlike = ({ kind, name }: TrashItem): boolean =>
    kind !== 'app' && kind !== 'storage' && plain(name) === plain(word);
  const [first, ...rest] = exact.length > 0 ? exact : all.filter(isAlike);
  if (first) return [first, ...rest];
  throw new BerthError(`The trash has nothing called ${shown(word)}.`, {
    advice: 'See what it has with',
    command: 'trash:list',
  });
}
