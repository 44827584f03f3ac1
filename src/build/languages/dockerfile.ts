import { BerthError } from '../../lib/errors.ts';
import { stagesOf } from '../instructions.ts';
import type { Language } from '../plan.ts';
import { findFile, readDockerignore, readLinesOf, readText } from '../source-files.ts';

export const dockerfile: Language = {
  name: 'dockerfile',
  looksFor: 'Dockerfile',
  markers: ['Dockerfile'],

  detect: ({ tree, settings }) => (settings.dockerfilePath ?? findFile(tree, 'Dockerfile')) !== undefined,

  plan({ tree, dir, settings }) {
    const name = settings.dockerfilePath ?? findFile(tree, 'Dockerfile') ?? 'Dockerfile';
    const text = readText(tree, name);
    if (text === undefined) {
      throw new BerthError(`dockerfile-path is ${name}, and the repository has no ${dir}${name}.`, {
        advice: 'Commit that file, or clear the setting with',
        command: 'builder-dockerfile:set <app> dockerfile-path',
      });
    }
    return {
      summary: `from ${settings.dockerfilePath ? '' : 'the '}${name}${settings.target ? `, up to its stage ${settings.target}` : ''}`,
      context: dir,
      dockerfile: settings.target ? endingIn(settings.target, text, name) : text,
      ignore: readLinesOf(tree, `${name}.dockerignore`) ?? readDockerignore(tree),
      processes: new Map(),
      // An entrypoint script can hide the server from the image's command.
      traits:
        tree.hasFile('manage.py') && !/uvicorn|daphne|granian/.test(text) ? { needsWholeUploads: true } : {},
      warnings: [],
    };
  },
};

/** Later stages stay, since tests may run in one of them. */
function endingIn(target: string, text: string, fileName: string): string {
  const names = stagesOf(text).flatMap(({ name }) => name ?? []);
  if (names.includes(target.toLowerCase())) return `${text}\n\nFROM ${target.toLowerCase()}\n`;
  throw new BerthError(`--target is ${target}, and ${fileName} has no stage of that name.`, {
    advice: `Add "AS ${target}" to a FROM line and push again, or run`,
    command: `docker-options:remove <app> build --target ${target}`,
  });
}
