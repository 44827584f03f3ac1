import { MINUTE } from '../../lib/amounts.ts';
import type { Feature } from '../feature.ts';
import { logsCommands } from './commands.ts';

export { printLines } from './commands.ts';
export { lastLines, search, tail } from './search.ts';

export const logsFeature: Feature = {
  commands: logsCommands,
  jobs: ({ logs }) => [{ name: 'Keeping logs', everyMs: MINUTE, run: () => logs.tidy() }],
};
