// npm's `prepare` step: builds dist/, also in the bare clone that an install from a git URL starts with.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

function npm(directory, ...args) {
  const local = ['--global=false', `--prefix=${directory}`];
  const { status } = spawnSync(process.execPath, [process.env.npm_execpath, ...args, ...local], {
    stdio: ['ignore', 2, 2],
  });
  // npm has printed the cause, which a stack trace would push out of sight.
  if (status !== 0) process.exit(status ?? 1);
}

/**
 * For `npm install --global <git URL>`, npm runs an inner install in its temporary clone, and that one inherits
 * --global. It sets the half-made installation aside and links the clone in its place, which is soon deleted.
 */
function undoStrayGlobalLink() {
  const { _PACOTE_NO_PREPARE_: isInnerInstall, npm_config_global_prefix: prefix } = process.env;
  if (!isInnerInstall || !prefix) return;
  const modules = join(prefix, 'lib', 'node_modules');
  const installed = join(modules, 'berth');
  if (!fs.existsSync(installed) || fs.realpathSync(installed) !== process.cwd()) return;
  const setAside = fs.readdirSync(modules).find((name) => name.startsWith('.berth-'));
  fs.unlinkSync(installed);
  if (setAside) fs.renameSync(join(modules, setAside), installed);

  // The outer install was unpacking all the while and may have lost files, so the same packages go over it.
  const spare = fs.mkdtempSync(join(tmpdir(), 'berth-dependencies.'));
  const { dependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  fs.writeFileSync(join(spare, 'package.json'), JSON.stringify({ dependencies }));
  npm(spare, 'install', '--ignore-scripts', '--no-bin-links');
  fs.cpSync(join(spare, 'node_modules'), join(installed, 'node_modules'), { recursive: true });
  fs.rmSync(spare, { recursive: true });
}

undoStrayGlobalLink();
if (!fs.existsSync('node_modules/typescript')) npm(process.cwd(), 'ci', '--include=dev', '--ignore-scripts');
npm(process.cwd(), 'run', '--silent', 'build');
