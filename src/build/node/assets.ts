import { PINS } from '../../model/pins.ts';
import type { Project } from '../plan.ts';
import { APP_USER, type Lines, officialImage } from '../recipe.ts';
import { buildScriptOf, readPackageJson } from './package-json.ts';
import { TOOLS } from './package-managers.ts';
import { chooseNodeVersion, majorOf } from './version.ts';
import { Workspace } from './workspace.ts';

const FIRST_NEEDING_LIBATOMIC = 25;

export interface AssetSteps {
  /** To follow the language's own summary. */
  summary: string;
  /** Brings Node into a Debian image where becomeAppUser was given TOOLS. */
  setUp: Lines;
  inputs: string[] | undefined;
  install: string;
  build: string[];
}

/** For an app in another language whose package.json builds its scripts and styles, or whose own build uses its packages. */
export function assetSteps(project: Project, { isNeeded = false } = {}): AssetSteps | undefined {
  const { tree, settings } = project;
  if (!tree.hasFile('package.json') || !(isNeeded || buildScriptOf(readPackageJson(tree)))) return undefined;
  const workspace = new Workspace({ ...project, repository: tree, dir: '' }, APP_USER);
  const version = chooseNodeVersion([tree], project.repository);
  const image = officialImage(settings, PINS.nodeSlimImage.value(version.tag));
  return {
    summary: `, and assets with ${version.label} and ${workspace.manager.label}`,
    setUp: [
      `COPY --from=${image} /usr/local /opt/node`,
      // The loader looks in /usr/lib last, so this copy is used only if the image has none of its own.
      majorOf(version) >= FIRST_NEEDING_LIBATOMIC &&
        `COPY --from=${image} /usr/lib/*-linux-*/libatomic.so.1 /usr/lib/`,
      `ENV PATH=${TOOLS}/bin:$PATH:/opt/node/bin NPM_CONFIG_UPDATE_NOTIFIER=false`,
      // An image that has Yarn keeps it outside /usr/local, so the copy has none.
      workspace.setUp({ hasYarn: false }),
    ],
    inputs: workspace.installInputs(),
    install: workspace.install(),
    build: workspace.build(),
  };
}
