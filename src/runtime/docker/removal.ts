import { sleep } from '../../lib/cancellation.ts';
import { CONFLICT, type DockerApi, DockerRefusal, NOT_FOUND } from './api.ts';

const PAUSE_MS = 50;
const MOST_FAILURES = 10;

/**
 * Kills a container if it runs, removes it with its anonymous volumes, and resolves once it is gone.
 *
 * A refused removal is asked for again. Docker makes a stopped container's log file anew when the log is read,
 * so a read during the removal ends it with "directory not empty", and leaves the container listed as dead.
 */
export function removeContainer(api: DockerApi, id: string): Promise<void> {
  return api.call(async (_docker, signal) => {
    let failures = 0;
    for (;;) {
      try {
        await api.open((docker) => docker.getContainer(id).remove({ force: true, v: true }), signal);
        return;
      } catch (error) {
        if (!(error instanceof DockerRefusal)) throw error;
        if (error.status === NOT_FOUND) return;
        // A conflict means that another call is removing the container. That call may be slow, or may fail.
        if (error.status !== CONFLICT) failures += 1;
        if (failures === MOST_FAILURES) throw error;
      }
      await sleep(PAUSE_MS, signal);
    }
  });
}
