import type { SourceTree } from './plan.ts';
import type { Lines } from './recipe.ts';
import { sampleOf } from './source-files.ts';

export const SOURCE_FILE = /\.(?:[cm]?[jt]s|py|rb|go|rs|java|kt|clj|scala)$|^Procfile$/;

const READS_HOST = new RegExp(`${SOURCE_FILE.source}|^\\.env(?:\\.production)?$`);
// A line of .env, or a default in code, that gives HOST the name of some other machine.
const HOST_IS_A_NAME =
  /(?:^(?:export )?HOST ?= ?["']?|(?:env\.HOST|["']HOST["'][\])]?) ?(?:,|\|\||\?\?|or) ?["'`])(?!localhost\b(?!:)|127\.0\.0\.1(?!:)|0\.0\.0\.0)\w/m;

/** Many apps ignore $PORT, so the ports that frameworks favour are on offer too. */
export const USUAL_PORTS: Lines = ['ENV PORT=5000', 'EXPOSE 5000 3000 8000 8080', 'ENTRYPOINT []'];

/** Ends the stage that a server runs in. Many listen on $HOST, and without it on localhost. */
export function listening(tree: SourceTree): Lines {
  return [!HOST_IS_A_NAME.test(sampleOf(tree, READS_HOST)) && 'ENV HOST=0.0.0.0', USUAL_PORTS];
}
