import { BerthError } from '../../lib/errors.ts';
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
      summary: `from ${settings.dockerfilePath ? '' : 'the '}${name}`,
      context: dir,
      dockerfile: text,
      ignore: readLinesOf(tree, `${name}.dockerignore`) ?? readDockerignore(tree),
      processes: new Map(),
      // An entrypoint script can hide the server from the image's command.
      traits:
        tree.hasFile('manage.py') && !/uvicorn|daphne|granian/.test(text) ? { needsWholeUploads: true } : {},
      warnings: [],
    };
  },
};
