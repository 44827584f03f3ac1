import { BerthError } from '../../lib/errors.ts';
import type { Language, SourceTree } from '../plan.ts';
import { dockerfileOf, titled } from '../recipe.ts';
import { nginxStage, writeRoutes } from '../site/nginx-stage.ts';
import { siteChoices } from '../site/staticfile.ts';
import { readDockerignore } from '../source-files.ts';

const SITE_ROOTS = ['', 'public/', 'dist/'];

export function siteRoot(tree: SourceTree): string | undefined {
  return SITE_ROOTS.find((root) => tree.hasFile(`${root}index.html`));
}

export const staticSite: Language = {
  name: 'static',
  looksFor: 'index.html, public/index.html or dist/index.html (a static site)',
  markers: SITE_ROOTS.map((root) => `${root}index.html`),

  detect: (project) => (siteRoot(project.tree) ?? siteChoices(project).root) !== undefined,

  plan(project) {
    const { tree, dir, procfile, settings } = project;
    if (procfile.size > 0) {
      throw new BerthError(
        'There is a Procfile, but only a static site was detected, which runs no commands.',
        {
          advice: 'Add a Dockerfile that provides them, or delete the Procfile, and push again.',
        },
      );
    }
    const { root = siteRoot(tree) ?? '', mode = 'pages', warnings } = siteChoices(project);
    if (!tree.hasFile(`${root}index.html`)) {
      throw new BerthError(`The Staticfile's root is ./${root}, which has no index.html.`, {
        advice: 'Correct the root or add that page, commit, and push again.',
      });
    }
    // The first is on its own line, so that the build fails if .dockerignore leaves the site out.
    const copies = [`COPY ./${root}index.html /site/`, `COPY ./${root} /site/`];
    return {
      summary: `as a static site (${root}index.html)${mode === 'pages' ? '' : ', in single-page mode'}`,
      context: dir,
      dockerfile: dockerfileOf(
        nginxStage(settings, [titled('Choosing the routes', writeRoutes(mode)), copies]),
      ),
      ignore: readDockerignore(tree),
      processes: new Map(),
      warnings: tree.hasFile('package.json')
        ? [...warnings, `package.json starts nothing, so all of ./${root} is published as files.`]
        : warnings,
    };
  },
};
