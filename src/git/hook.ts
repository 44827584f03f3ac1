import { accessSync, constants, mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import type { DataDir } from '../host/data-dir.ts';
import { BerthError } from '../lib/errors.ts';

export interface RefUpdate {
  ref: string;
  /** Undefined for a ref that is being created. */
  from: string | undefined;
  /** Undefined for a ref that is being deleted. */
  to: string | undefined;
}

/** One pre-receive hook serves every repository. `client` is the module that calls the daemon. */
export function installHook(dir: DataDir, client: URL): void {
  const path = join(dir.hooks, 'pre-receive');
  mkdirSync(dir.hooks, { recursive: true });
  writeFileSync(path, `#!/usr/bin/env node\nimport(${JSON.stringify(client.href)});\n`, { mode: 0o700 });
  try {
    accessSync(path, constants.X_OK);
  } catch {
    // git skips a hook that it cannot run, and every push would pass without deploying.
    throw new BerthError(`${path} cannot be run; its file system may be mounted noexec.`, {
      advice: 'Choose a --data-dir on another file system.',
    });
  }
}

export function hookEnvironment(dir: DataDir, pushId: string): NodeJS.ProcessEnv {
  return {
    PATH: [dirname(process.execPath), process.env.PATH].join(delimiter),
    BERTH_DATA_DIR: dir.root,
    BERTH_PUSH: pushId,
  };
}

/** Reads the hook's standard input. */
export function parseRefUpdates(input: string): RefUpdate[] {
  const present = (id: string): string | undefined => (/^0+$/.test(id) ? undefined : id);
  return input
    .split('\n')
    .filter(Boolean)
    .map((line) => {
      const [, from, to, ref] = /^([0-9a-f]{40}) ([0-9a-f]{40}) (.+)$/s.exec(line) ?? [];
      if (!from || !to || !ref) throw new BerthError('The push holds a ref update that cannot be read.');
      return { ref, from: present(from), to: present(to) };
    });
}
