import { dirname } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { BerthError } from '../../lib/errors.ts';
import { type Database, databaseId, type Login, parseDatabaseName } from '../../model/databases.ts';
import { newRolloutId } from '../../model/dynos.ts';
import type { Job } from '../../model/output.ts';
import type { TrashItem } from '../../model/trash.ts';
import { DatabaseTable } from './database-table.ts';
import type { Databases } from './databases.ts';
import type { Dumps } from './dumps.ts';
import { copyOf, type Fillings } from './fillings.ts';
import { addLogin, admitReaders, newLogin, readersOf, retireOtherLogins } from './logins.ts';
import type { Replacer } from './replacing.ts';
import type { Servers } from './servers.ts';

type Needs = Uses<'dir' | 'trash'> & {
  databases: Databases;
  dumps: Dumps;
  fillings: Fillings;
  replacer: Replacer;
  servers: Servers;
};

/** Brings databases back from the trash. Their files are renamed, and not copied. */
export class TrashedDatabases {
  constructor(private readonly parts: Needs) {}

  /** One that was replaced changes places with the server that replaced it. Resolves to its name. */
  restore(item: TrashItem<Database>, as: string | undefined, job: Job): Promise<string> {
    const { dir, store, databases, dumps, fillings, replacer, servers, trash } = this.parts;
    const saved = item.record;
    const name = as === undefined ? saved.name : parseDatabaseName(as);
    const id = databaseId(saved.kind, name);
    return databases.withLocks([id], job, async () => {
      const old = store.table(DatabaseTable).find(id);
      if (old && (id !== saved.id || old.createdAt !== saved.createdAt))
        throw new BerthError(`Another database is called ${old.name} now.`, {
          advice: 'Bring this one back beside it with',
          command: `trash:restore ${item.id} --as <name>`,
        });
      const directory = trash.pathsOf(item).find((path) => dirname(path) === dir.databases);
      const isOriginal = id === saved.id && !store.table(DatabaseTable).isRetired(saved.password);
      const login: Login = old ?? (isOriginal ? saved : newLogin(saved));
      const fresh: Database = {
        ...(old ?? (id === saved.id ? saved : copyOf(saved, name))),
        generation: newRolloutId(),
        directory,
        reference: saved.reference,
        image: saved.image,
        schema: saved.schema,
        user: login.user,
        password: login.password,
      };
      const placeOf = (path: string): string =>
        path === directory
          ? servers.directoryOf({ id, generation: fresh.generation })
          : dumps.directoryOf(fresh);
      const change = trash.takeOut(item, placeOf);
      // A restore of a whole server leaves a database without files if its dump did not load.
      if (!directory && !old) {
        store.moves.commit([change, { store: () => store.table(DatabaseTable).save(fresh) }]);
        return name;
      }
      if (!directory || (old && old.schema !== saved.schema))
        throw new BerthError(`That server has no database ${old?.schema}, which the apps of ${name} use.`, {
          advice: 'See what else the trash has with',
          command: 'trash:list',
        });
      const fill = async ({ out, signal }: Job): Promise<void> => {
        if (login.password === saved.password) return;
        out.step(`Giving ${name} ${old ? "today's" : 'a new'} password`);
        const client = await addLogin(
          await servers.open({ ...fresh, user: saved.user, password: saved.password }, signal),
          login,
        );
        // Both passwords work at this moment, so the item stays usable wherever this is cut off.
        store.trash.set({ ...item, record: { ...saved, user: login.user, password: login.password } });
        await retireOtherLogins(client);
        if (!old) await admitReaders(client, []);
      };
      const catchUp = async (swapJob: Job): Promise<void> => {
        if (!old) return;
        swapJob.out.step(`Starting the server that ${name} had before`);
        const client = await servers.open(fresh, swapJob.signal);
        await fillings.keepPasswords(old, client, true, swapJob);
        await admitReaders(client, readersOf(old, store));
      };
      await replacer.run(
        `The return of ${name} from the trash`,
        [{ old, fresh, isCopy: false, fill, catchUp, change }],
        {},
        job,
      );
      return name;
    });
  }
}
