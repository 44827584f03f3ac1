import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { archiveFiles } from '../../fetch/archive.ts';
import { download, save } from '../../fetch/download.ts';
import type { Remote } from '../../fetch/http.ts';
import { importCommit } from '../../git/import.ts';
import { withStaging } from '../../git/staging.ts';
import type { DataDir } from '../../host/data-dir.ts';
import { withScratch } from '../../host/scratch.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { publicUrl } from '../../model/followed.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import type { Apps } from '../apps.ts';
import type { Deployer } from '../deploy.ts';
import type { CommitDeploys } from './commits.ts';
import type { PendingRefs } from './pending-refs.ts';

export interface ArchiveDeploysParts {
  dir: DataDir;
  store: Pick<Store, 'properties'>;
  apps: Apps;
  commits: CommitDeploys;
  deployer: Deployer;
  pendingRefs: PendingRefs;
}

/** An archive's files become a commit on the deploy branch, so they can be rebuilt and cloned. */
export class ArchiveDeploys {
  constructor(private readonly parts: ArchiveDeploysParts) {}

  run(
    app: AppName,
    from: Remote | Readable,
    by: { name: string; email: string },
    outer: Job,
  ): Promise<Release> {
    const { dir, store, apps, commits, deployer } = this.parts;
    const origin = 'url' in from ? publicUrl(from.url) : 'standard input';
    const repository = apps.repository(app);
    const limits = {
      files: Number(store.properties.computed(app, 'git:archive-max-files')),
      unpackedBytes: Number(store.properties.computed(app, 'git:archive-max-size')),
    };
    const receive = async (path: string, { out, signal }: Job): Promise<void> => {
      out.step(`Reading the archive from ${origin}`);
      if ('url' in from)
        await download({ ...from, restricted: outer.restricted === true }, path, undefined, signal);
      else
        await unlessAborted(
          save(from.iterator({ destroyOnReturn: false }), path, 'The archive', signal),
          signal,
        );
    };
    return apps.change(app, outer, () =>
      withStaging(repository, async ({ env, quarantine }) => {
        const branch = (await apps.deployBranchOf(app)) ?? 'master';
        const parent = (await repository.refs()).get(`refs/heads/${branch}`);
        const details = { ...by, parent, message: `Deploy the archive from ${origin}` };
        let commit = '';
        const release = await deployer.deploy(app, `archive ${origin}`, outer, async (job) => {
          commit = await withScratch(dir, async (scratch) => {
            await receive(join(scratch, 'archive'), job);
            return importCommit(archiveFiles(join(scratch, 'archive'), limits), details, env, job.signal);
          });
          return commits.prepare(
            app,
            { source: { kind: 'archive', commit, branch, origin }, quarantine },
            job,
          );
        });
        await this.parts.pendingRefs.settle(app);
        return release;
      }),
    );
  }
}
