import { PINS } from '../../model/pins.ts';
import type { Project } from '../plan.ts';
import { APP_USER, type Lines, officialImage } from '../recipe.ts';
import { buildScriptOf, readPackageJson } from './package-json.ts';
import { TOOLS } from './package-managers.ts';
import { chooseNodeVersion } from './version.ts';
import { Workspace } from './workspace.ts';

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
  return {
    summary: `, and assets with ${version.label} and ${workspace.manager.label}`,
    setUp: [
      `COPY --from=${officialImage(settings, PINS.nodeSlimImage.value(version.tag))} /usr/local /opt/node`,
      `ENV PATH=${TOOLS}/bin:$PATH:/opt/node/bin NPM_CONFIG_UPDATE_NOTIFIER=false`,
      workspace.setUp(),
    ],
    inputs: workspace.installInputs(),
    install: workspace.install(),
    build: workspace.build(),
  };
}
