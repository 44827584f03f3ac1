import type { Uses } from '../../commands/command.ts';
import { withScratch } from '../../host/scratch.ts';
import { MIB } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { type Database, type DatabaseKind, databaseId, schemaFor } from '../../model/databases.ts';
import { newRolloutId } from '../../model/dynos.ts';
import type { ImageReference } from '../../model/image-reference.ts';
import type { Job } from '../../model/output.ts';
import { forcedIf } from './copy-checks.ts';
import { DatabaseTable } from './database-table.ts';
import type { Databases } from './databases.ts';
import type { Dumps } from './dumps.ts';
import type { Fillings } from './fillings.ts';
import type { DatabaseImages } from './images.ts';
import { newLogin } from './logins.ts';
import type { Replacer } from './replacing.ts';
import type { Servers } from './servers.ts';

export const USUAL_SHARED_MEMORY = 256 * MIB;
const DEFAULTS = { schedule: '17 3 * * *', dumpsKept: 7 };

type Needs = Uses<'dir' | 'disk'> & {
  databases: Databases;
  dumps: Dumps;
  fillings: Fillings;
  images: DatabaseImages;
  replacer: Replacer;
  servers: Servers;
};

export interface DatabaseOrder {
  kind: DatabaseKind;
  name: string;
  reference: ImageReference;
  password: string | undefined;
  memoryBytes: number | undefined;
  sharedMemoryBytes: number | undefined;
}

interface Options {
  force: boolean;
}

/** The commands that give one database its data. Each takes the locks, chooses a filling, and runs the replacer. */
export class DatabaseCopies {
  constructor(private readonly parts: Needs) {}

  create({ kind, name, reference, ...order }: DatabaseOrder, job: Job): Promise<Database> {
    const { databases, images, replacer, servers } = this.parts;
    const id = databaseId(kind, name);
    return databases.withLocks([id], job, async () => {
      databases.requireFree(kind, name);
      const fresh: Database = {
        ...DEFAULTS,
        ...newLogin({ kind }, order.password),
        id,
        kind,
        name,
        reference,
        schema: schemaFor(name),
        generation: newRolloutId(),
        image: await images.pin(reference, job),
        memoryBytes: order.memoryBytes ?? null,
        sharedMemoryBytes: order.sharedMemoryBytes ?? USUAL_SHARED_MEMORY,
        settings: {},
        stopped: false,
        createdAt: Date.now(),
        filledAt: 0,
        dumpedAt: null,
        dumpProblem: null,
      };
      job.out.step(`Starting ${name}`);
      const fill = async ({ signal }: Job): Promise<void> => void (await servers.open(fresh, signal));
      await replacer.run(`The creation of ${name}`, [{ fresh, isCopy: false, fill }], {}, job);
      return fresh;
    });
  }

  clone(named: Database, name: string, job: Job): Promise<Database> {
    const { dir, disk, databases, fillings, replacer, servers } = this.parts;
    const work = async (scratch: string): Promise<Database> => {
      const original = databases.asItIsNow(named);
      databases.requireFree(original.kind, name);
      try {
        const replacement = await fillings.cloned(original, name, { scratch }, job);
        await replacer.run(`The clone of ${original.name}`, [replacement], {}, job);
        return replacement.fresh;
      } finally {
        if (original.stopped) await servers.halt(original);
      }
    };
    return databases.withLocks([named.id, databaseId(named.kind, name)], job, () =>
      disk.copying([], job, () => withScratch(dir, work)),
    );
  }

  import(named: Database, dump: string, options: Options, job: Job): Promise<void> {
    return this.parts.databases.change(named, job, (old) =>
      this.replaceData(`The import into ${old.name}`, old, dump, options, job),
    );
  }

  /** Resolves to the dump's full name. */
  restore(named: Database, wanted: string, options: Options, job: Job): Promise<string> {
    const { databases, dumps } = this.parts;
    return databases.change(named, job, async (old) => {
      const { name, path } = await dumps.require(old, wanted);
      await this.replaceData(`The restore of ${old.name}`, old, path, options, job);
      return name;
    });
  }

  /** Resolves to false if it runs that image already. */
  upgrade(named: Database, reference: ImageReference, { force }: Options, job: Job): Promise<boolean> {
    const { dir, store, databases, fillings, images, replacer } = this.parts;
    return databases.change(named, job, async (old) => {
      await databases.requireNoRotation(old);
      const image = await images.pin(reference, job);
      if (image === old.image) {
        store.table(DatabaseTable).update(old.id, { reference });
        return false;
      }
      await withScratch(dir, (scratch) => {
        const replacement = fillings.upgraded(old, { image, reference }, forcedIf(force, scratch));
        return replacer.run(`The upgrade of ${old.name}`, [replacement], {}, job);
      });
      return true;
    });
  }

  private replaceData(
    title: string,
    old: Database,
    dump: string,
    { force }: Options,
    job: Job,
  ): Promise<void> {
    const { dir, fillings, replacer } = this.parts;
    return withScratch(dir, async (scratch) => {
      const replacement = await fillings.overLive(old, dump, forcedIf(force, scratch));
      // The apps' URLs name the database, and only a restore of the apps changes those.
      if (replacement.fresh.schema !== old.schema)
        throw new BerthError(
          `That dump is from when ${old.name} called its database ${replacement.fresh.schema}.`,
          {
            advice: `Load only that database, by way of ${old.kind}:export ${old.name} <dump>, with`,
            command: `${old.kind}:import ${old.name} < <file>`,
          },
        );
      await replacer.run(title, [replacement], {}, job);
    });
  }
}
