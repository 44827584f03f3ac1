// Each recipe has the fields that ../generate.ts reads, and these:
//   madeWith      the generator, or "its docs" where that is out of reach
//   page          text that / shows, which the second push replaces in the file `changes`
//   deepLink      [path, text] for a browser to open directly; with no text, that of the page
//   route         [path, text] that only the app's server can answer
//   asset         a file's path, where the pages load no script or style; false for an app that has no files
//   usesPostgres  whether postgres:link runs before the first push
//   cure          { said, files }: what the push's last lines have to say if it cannot work, and the change they ask for
import { COMPILED } from './compiled.ts';
import { FRONT_ENDS } from './front-ends.ts';
import { JVM } from './jvm.ts';
import { NODE_SERVERS } from './node-servers.ts';
import { PYTHON } from './python.ts';

export const APPS = [...FRONT_ENDS, ...NODE_SERVERS, ...PYTHON, ...JVM, ...COMPILED];
