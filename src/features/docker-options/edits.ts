import { existsSync } from 'node:fs';
import type { Uses } from '../../commands/command.ts';
import { BerthError } from '../../lib/errors.ts';
import { describeOption, isSameSetting, PHASES, type PlacedOption } from '../../model/docker-options.ts';
import { type Mount, parseMount } from '../../model/mounts.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Storage } from '../storage/index.ts';
import { MountTable } from '../storage/index.ts';
import { DockerOptionTable } from './option-table.ts';

export type Needs = Uses & { storage: Storage };

/** A volume is kept as storage, so that it is backed up and listed as any other. */
export function allOptionsOf(app: AppName, { storage, store }: Needs): PlacedOption[] {
  const mountTable = store.table(MountTable);
  const volumes = mountTable.of(app).flatMap(({ source, target, readOnly, phase, processType: type }) =>
    (phase ? [phase] : PHASES.filter((each) => each !== 'build')).map((each): PlacedOption => {
      const value = `${storage.pathOf(source)}:${target}${readOnly ? ':ro' : ''}`;
      return { name: 'volume', value, phase: each, type };
    }),
  );
  return [...store.table(DockerOptionTable).of(app), ...volumes];
}

export async function addOptions(
  app: AppName,
  added: readonly PlacedOption[],
  parts: Needs,
  job: Job,
): Promise<void> {
  const { storage, store } = parts;
  for (const { name, value } of added)
    if (name === 'device' && !existsSync(value.replace(/:.*/, '')))
      throw new BerthError(`The server has no ${value.replace(/:.*/, '')}.`, {
        advice: 'See what it has with "ls /dev".',
      });
  for (const option of added) {
    if (option.name === 'volume') {
      const mount = mountOf(option);
      const mountTable = store.table(MountTable);
      const before = mountTable.of(app).find(({ target }) => target === mount.target);
      if (before && !before.isForVolume && before.processType !== mount.processType)
        throw new BerthError(`${app} has a mount at ${mount.target} for other process types.`, {
          advice: 'First run',
          command: `storage:unmount ${app} ${mount.target}`,
        });
      if (before && !before.isForVolume && before.phase !== mount.phase) delete mount.phase;
      await storage.mount(app, mount, { force: false }, job);
      continue;
    }
    const stored = store.table(DockerOptionTable).of(app);
    const replaced = stored.find((each) => isInSamePlace(each, option) && isSameSetting(each, option));
    if (replaced && replaced.value !== option.value)
      job.out.warn(`It takes the place of ${withoutSecret(replaced)} in the ${option.phase} phase.`);
    store.table(DockerOptionTable).replace(app, [...stored.filter((each) => each !== replaced), option]);
  }
}

/** Returns whether the app had it. */
export function removeOption(app: AppName, option: PlacedOption, { storage, store }: Needs): boolean {
  if (option.name === 'volume') {
    const { source, target, phase, processType } = mountOf(option);
    const mountTable = store.table(MountTable);
    const found = mountTable.of(app).find((each) => each.target === target);
    const isThere = found && found.processType === processType && (found.phase ?? phase) === phase;
    if (!isThere || storage.unmount(app, `${source}:${target}`).length === 0) return false;
    if (!found.phase)
      store.table(MountTable).set(app, { ...found, phase: phase === 'run' ? 'deploy' : 'run' });
    return true;
  }
  const stored = store.table(DockerOptionTable).of(app);
  // A build argument goes by its name, as its value may be a secret.
  const kept = stored.filter(
    (each) => !isInSamePlace(each, option) || withoutSecret(each) !== withoutSecret(option),
  );
  store.table(DockerOptionTable).replace(app, kept);
  return kept.length < stored.length;
}

export function withoutSecret(option: PlacedOption): string {
  return describeOption(
    option.name === 'build-arg' ? { ...option, value: option.value.replace(/=.*/s, '') } : option,
  );
}

function isInSamePlace(a: PlacedOption, b: PlacedOption): boolean {
  return a.phase === b.phase && a.type === b.type;
}

function mountOf({ value, phase, type }: PlacedOption): Mount {
  return {
    ...parseMount(value),
    phase: phase === 'run' ? phase : 'deploy',
    ...(type && { processType: type }),
  };
}
