// git's pre-receive hook. It starts on every push, so it loads as little as it can.
import { resolve } from 'node:path';
import { dataDir } from '../host/data-dir.ts';
import { messageOf } from '../lib/errors.ts';
import { callDaemon, connectToDaemon } from './daemon-call.ts';

const { BERTH_DATA_DIR, BERTH_PUSH = '', GIT_OBJECT_DIRECTORY = 'objects' } = process.env;

if (Number(process.env.GIT_PUSH_OPTION_COUNT) > 0)
  console.error(' !     Berth has no push options, so -o is ignored.');

try {
  const argv = ['git:pre-receive', BERTH_PUSH, resolve(GIT_OBJECT_DIRECTORY)];
  const socket = await connectToDaemon(dataDir(BERTH_DATA_DIR));
  process.exit(await callDaemon(socket, { argv, cwd: process.cwd(), program: 'berth', interactive: false }));
} catch (error) {
  console.error(` !     ${messageOf(error)}`);
  process.exit(1);
}
