import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { BerthError } from '../../lib/errors.ts';
import { newSecret } from '../../lib/secrets.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Dumps } from '../databases/index.ts';
import type { Storage } from '../storage/index.ts';
import { choose } from './choice.ts';
import type { Contents } from './contents.ts';
import { Restic } from './restic.ts';
import type { Opener, Restores } from './restores.ts';
import { Snapshots } from './snapshots.ts';

type Needs = Uses<'dir' | 'installation' | 'registries' | 'runtime'> & {
  storage: Storage;
  contents: Contents;
  dumps: Dumps;
  restores: Restores;
};

/** Backs one app up to a directory as the nightly backup would, and restores it. The server's own repository and history are not used. */
export class ScratchBackups {
  /** It is never stored, so a scratch backup that outlives the daemon cannot be read. */
  private readonly password = newSecret('berth');

  constructor(private readonly parts: Needs) {}

  /** restic's files in `directory` belong to root. */
  async save(app: AppName, directory: string, job: Job): Promise<void> {
    await mkdir(join(directory, 'repository'), { recursive: true });
    const snapshots = this.snapshotsIn(directory);
    await snapshots.restic.run({ args: ['init'] }, job);
    const options = { hasImages: false, only: app };
    const { failures } = await this.parts.contents.gather(options, job, (all) =>
      snapshots.save(all, [], job),
    );
    if (failures.length > 0) throw new BerthError(failures.join('\n'));
  }

  /** Replaces the app's data with the backup's. */
  async restore(app: AppName, directory: string, job: Job): Promise<void> {
    const snapshots = this.snapshotsIn(directory);
    const snapshot = choose(await snapshots.list(job), snapshots.server, { id: 'latest' });
    const open: Opener = (work) => snapshots.open(snapshot, { skipsCache: true }, job, work);
    const { down } = await this.parts.restores.run(open, { app, as: undefined, force: true }, job);
    if (down.length > 0) throw new BerthError(`${app} is restored, but does not work.`);
  }

  private snapshotsIn(directory: string): Snapshots {
    const dir = { ...this.parts.dir, restic: join(directory, 'restic') };
    const restic = new Restic(
      { ...this.parts, dir },
      {
        location: { kind: 'directory', url: join(directory, 'repository') },
        secrets: { RESTIC_PASSWORD: this.password },
        setUpAt: 0,
      },
    );
    return new Snapshots(this.parts, restic);
  }
}
