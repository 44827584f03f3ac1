import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Project } from '../plan.ts';
import { findFiles, readLoosely } from '../source-files.ts';
import { django } from './django.ts';
import { FRAMEWORKS, type Server } from './frameworks.ts';

export const ENTRY_FILES = [
  'main.py',
  'app.py',
  'wsgi.py',
  'asgi.py',
  'server.py',
  'application.py',
  'start.py',
  'hello.py',
];
const PACKAGE_ENTRY = /^(?:src\/)?(?:\w+\/)?(?:main|app|wsgi|asgi|server|__init__)\.py$/;
// These count only where a framework is found in them.
const OTHER_FILES = [
  'streamlit_app.py',
  'Home.py',
  'Hello.py',
  'dashboard.py',
  'api.py',
  'web.py',
  'index.py',
  'run.py',
];
const DEV_SERVER =
  /(?:exec +)?(?:(?:python3? +|\.\/)manage\.py +runserver|(?:python3? +-m +)?flask +(?:--\S+ +(?:\S+ +)?)*run|fastapi +dev)\b[^;&|]*$/;

/** How to start an app that has no Procfile. Undefined if there is no telling. */
export function detectServer(project: Project): Server | undefined {
  const { tree } = project;
  const site = django(project);
  if (site) return site;
  const nested = findFiles(tree, /\.py$/).filter(
    (path) => PACKAGE_ENTRY.test(path) && !path.startsWith('test'),
  );
  const present = (names: string[]): string[] => names.filter((name) => tree.hasFile(name));
  const [script] = present(ENTRY_FILES);
  // uv's template has a main.py that only prints a greeting.
  const others = present(script ? ['streamlit_app.py'] : OTHER_FILES);
  const sources = [...new Set([...present(ENTRY_FILES), ...nested, ...others])].map(
    (file) => [file, readLoosely(tree, file)] as const,
  );
  // A web framework anywhere wins over a dashboard that is drawn beside it.
  for (const isWebFramework of [true, false]) {
    for (const [file, source] of sources) {
      const module = tree.hasFile('src/__init__.py') ? file : file.replace(/^src\//, '');
      const server = frameworkIn(
        source,
        file,
        module.replace(/(?:\/__init__)?\.py$/, '').replaceAll('/', '.'),
      );
      if (server && (server.needs !== undefined) === isWebFramework) return server;
    }
  }
  return script === undefined ? undefined : { command: `exec python ${script}` };
}

/** The Procfile's web line wins, but a development server in it gives way to the production one. */
export function webCommand(
  own: string | undefined,
  server: Server | undefined,
): { command: string; isOwn: boolean; warnings: string[] } {
  if (own === undefined) {
    if (server) return { command: server.command, isOwn: false, warnings: [] };
    throw new BerthError(
      `This Python app has no Procfile, no Django project, and none of ${listed(ENTRY_FILES, 'or')}.`,
      { advice: 'Add a Procfile, such as "web: gunicorn mymodule:app", commit, and push again.' },
    );
  }
  const [dev] = DEV_SERVER.exec(own) ?? [];
  if (dev === undefined)
    return { command: own.replace(/(?<=corn\b.*) --reload(?= |$)/, ''), isOwn: true, warnings: [] };
  const problem = `The Procfile starts a development server, ${shown(dev)}`;
  // With these it may be another app, or have other settings, than the one that was found.
  if (!server?.needs || /--settings|--app|FLASK_APP/.test(own))
    return { command: own, isOwn: true, warnings: [`${problem}. Start gunicorn or uvicorn in its place.`] };
  return {
    command: own.replace(dev, () => server.command.replace(/.*&& /, '')),
    isOwn: false,
    warnings: [`${problem}, so ${server.needs} runs in its place.`],
  };
}

function frameworkIn(source: string, file: string, module: string): Server | undefined {
  const row =
    FRAMEWORKS.find(({ app }) => app.test(source)) ?? FRAMEWORKS.find(({ imports }) => imports?.test(source));
  const variable =
    row?.app.exec(source)?.[1] ?? /^(\w+) *= *(?:create|make|get)_app(?:lication)?\(/m.exec(source)?.[1];
  const name = variable ?? /^def (create_app|make_app)\(/m.exec(source)?.[1];
  if (!row || !name) return undefined;
  const { needs, env, traits } = row;
  return {
    framework: row.name,
    command: row.start({ file, module, name, isFactory: !variable }),
    needs,
    env,
    traits,
  };
}
