import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { PINS } from '../../model/pins.ts';
import { uberjarPlan } from '../jvm/uberjar.ts';
import { chooseJavaVersion, javaMajor } from '../jvm/version.ts';
import type { Language, SourceTree } from '../plan.ts';
import { readUtf8 } from '../source-files.ts';
import { type Request, requested } from '../versions.ts';

const BUILD_FUNCTIONS = ['uber', 'uberjar', 'release', 'build', 'all', 'ci'];
// A lower target is only a floor for a few Java files, and today's Ring needs this one.
const LOWEST_TARGET_FOLLOWED = 17;

export const clojure: Language = {
  name: 'clojure',
  looksFor: 'project.clj (Leiningen), or deps.edn with build.clj (tools.build)',
  markers: ['project.clj', 'deps.edn'],

  plan(project) {
    const { tree } = project;
    const usesLein = tree.hasFile('project.clj') && !(tree.hasFile('deps.edn') && tree.hasFile('build.clj'));
    const file = usesLein ? 'project.clj' : 'build.clj';
    const source = readCode(tree, file);
    const java = chooseJavaVersion(project, impliedVersion(file, source));
    return uberjarPlan(project, {
      tool: usesLein ? 'Leiningen' : 'the Clojure CLI',
      java,
      declared: `${source}\n${usesLein ? '' : readCode(tree, 'deps.edn')}`,
      image: (usesLein ? PINS.leiningenImage : PINS.clojureCliImage).value(java.tag),
      // The image has no locale, and Java would then misread file names that are not ASCII.
      env: 'LANG=C.UTF-8',
      command: usesLein ? leinCommand(source) : cliCommand(readCode(tree, 'deps.edn'), source),
    });
  },
};

/** Without its comments. It is a program, so it is only searched. */
function readCode(tree: SourceTree, path: string): string {
  const text = readUtf8(tree, path, 'Clojure') ?? '';
  return text.replace(/("(?:[^"\\]|\\.)*"?|\\.)|;[^\n]*/gs, '$1');
}

function leinCommand(projectClj: string): string {
  const usesRingPlugin = /\[(?:lein-ring\/)?lein-ring\s/.test(projectClj) && /:ring\s*\{/.test(projectClj);
  return usesRingPlugin && !/:main\s/.test(projectClj) ? 'lein ring uberjar' : 'lein uberjar';
}

function cliCommand(depsEdn: string, buildClj: string): string {
  const hasAlias = (name: string): boolean => new RegExp(`:${name}[\\s,]*\\{`).test(depsEdn);
  const forms = buildClj.split(/^(?=\()/m);
  const definition = (name: string): string | undefined =>
    forms.find((form) => new RegExp(`\\(defn\\s+(?:\\^\\S+\\s+)?${name}[\\s[]`).test(form));
  // In Kit's template, uber only packs what the other steps of `all` have prepared.
  const task = /\(uber[\s)]/.test(definition('all') ?? '') ? 'all' : BUILD_FUNCTIONS.find(definition);
  if (task && hasAlias('build')) return `clojure -T:build ${task}`;
  if (hasAlias('uberjar')) return `clojure -${depsEdn.includes(':exec-fn') ? 'X' : 'M'}:uberjar`;
  if (buildClj.trim() === '') {
    throw new BerthError('deps.edn has no build.clj beside it, so nothing says how to make the uberjar.', {
      advice:
        'Add a build.clj with an "uber" function and a :build alias, so that "clojure -T:build uber" works.',
    });
  }
  throw new BerthError(
    task
      ? 'deps.edn has no :build alias.'
      : `build.clj has no function named ${listed(BUILD_FUNCTIONS, 'or')}.`,
    { advice: 'Make "clojure -T:build uber" write the uberjar, commit, and push again.' },
  );
}

function impliedVersion(file: string, source: string): Request | undefined {
  const target = /"(?:--release|--?target)"[\s,]+"([\d.]+)"/.exec(source)?.[1] ?? '';
  return (javaMajor(target) ?? 0) >= LOWEST_TARGET_FOLLOWED ? requested(file, target) : undefined;
}
