import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { run, succeed } from '../support/processes.ts';

export const CACHE = join(process.env.BERTH_TEST_CACHE, 'trial');

const QUIET = ['CI=true', 'DO_NOT_TRACK=1', 'NEXT_TELEMETRY_DISABLED=1', 'NG_CLI_ANALYTICS=false'];

/**
 * Resolves to the directory of the app, which is kept until its recipe changes. `generate` runs in `image` and makes
 * ./app. Then `files` are written there, as text or as a function of what a file held, and `finish` runs there.
 */
export async function generated({ name, image, generate = 'mkdir app', files = {}, finish = ':' }) {
  const recipe = JSON.stringify([image, generate, files, finish], (_key, value) =>
    typeof value === 'function' ? String(value) : value,
  );
  const kept = join(CACHE, `${name}.${createHash('sha256').update(recipe).digest('hex').slice(0, 8)}`);
  if (existsSync(kept)) return kept;
  const [work, home] = [join(CACHE, `${name}.partial`), join(CACHE, 'home')];
  rmSync(work, { recursive: true, force: true });
  for (const directory of [work, home]) mkdirSync(directory, { recursive: true });
  const shell = (script) =>
    succeed(
      run('docker', [
        ...['run', '--rm', '--user', `${process.getuid()}:${process.getgid()}`, '--workdir', '/work'],
        ...['--volume', `${work}:/work`, '--volume', `${home}:/home/trial`, '--entrypoint', 'timeout'],
        ...['HOME=/home/trial', 'MAVEN_CONFIG=', ...QUIET].flatMap((pair) => ['--env', pair]),
        ...[image, '900', 'bash', '-euc', script],
      ]),
    );
  await shell(generate);
  writeFiles(join(work, 'app'), files);
  await shell(`cd app\n${finish}\nrm -rf .git node_modules .venv target`);
  renameSync(join(work, 'app'), kept);
  rmSync(work, { recursive: true });
  return kept;
}

export function writeFiles(directory, files) {
  for (const [name, content] of Object.entries<any>(files)) {
    const path = join(directory, name);
    mkdirSync(dirname(path), { recursive: true });
    if (typeof content !== 'function') {
      writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content, null, 2));
      continue;
    }
    const before = readFileSync(path, 'utf8');
    if (content(before) === before) throw new Error(`${name} is not as the recipe expects:\n${before}`);
    writeFileSync(path, content(before));
  }
}
