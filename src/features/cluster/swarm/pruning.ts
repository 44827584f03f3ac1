import { sleep } from '../../../lib/cancellation.ts';
import { type DockerApi, ignoring, NOT_FOUND } from '../../../runtime/docker/api.ts';
import { LABEL } from '../../../runtime/docker/labels.ts';
import { systemMounts } from '../../../runtime/docker/tools.ts';
import { authOf } from './options.ts';
import type { TaskInfo } from './tasks.ts';
import type { Pruning } from './types.ts';

const POLL_MS = 500;
const PATIENCE_MS = 120_000;
const SOCKET = '/var/run/docker.sock';
// Its arguments are the images to keep, and filters for those that may go. Docker refuses to remove one that is in use.
const SCRIPT = `set -eo pipefail
for filter; do docker images --digests --filter "$filter" --format '{{.Tag}} {{.Repository}}@{{.Digest}}'; done |
  while read -r tag image; do [[ $tag != '<none>' || " $0 " == *" $image "* ]] || docker rmi "$image" || true; done`;

/** Swarm has no call for this, so a job runs each worker's own Docker client there. */
export async function pruneWorkers(
  api: DockerApi,
  installation: string,
  { carrier, kept }: Pruning,
  signal: AbortSignal,
): Promise<Map<string, string | undefined>> {
  const name = `berth-${installation}-pruning`;
  const remove = (): Promise<unknown> =>
    api.call((docker) => docker.getService(name).remove()).catch(ignoring(NOT_FOUND));
  const filters = kept.map((image) => `reference=${image.replace(/@.*/, '')}`);
  const body = {
    Name: name,
    Labels: { [LABEL.installation]: installation },
    Mode: { GlobalJob: {} },
    TaskTemplate: {
      ContainerSpec: {
        Image: carrier.image,
        Command: ['bash', '-c', SCRIPT, kept.join(' '), `label=${LABEL.builtBy}=${installation}`, ...filters],
        Mounts: [...systemMounts(), { Type: 'bind', Source: SOCKET, Target: SOCKET }],
      },
      RestartPolicy: { Condition: 'none' },
      Placement: { Constraints: ['node.role==worker'] },
    },
  };
  await remove();
  await api.call((docker) => docker.createService(authOf(carrier), { _query: {}, _body: body } as object));
  try {
    for (const began = performance.now(); ; ) {
      await sleep(POLL_MS, signal);
      const tasks: TaskInfo[] = await api.call((docker) =>
        docker.listTasks({ filters: { service: [name] } }),
      );
      const problems = tasks.map(
        ({ NodeID = '', Status: { State, Err = 'it did not finish' } }) =>
          [NodeID, State === 'complete' ? undefined : Err] as const,
      );
      const isOver =
        tasks.length > 0 &&
        tasks.every(({ Status }) => ['complete', 'failed', 'rejected'].includes(Status.State));
      if (isOver || performance.now() - began > PATIENCE_MS) return new Map(problems);
    }
  } finally {
    await remove();
  }
}
