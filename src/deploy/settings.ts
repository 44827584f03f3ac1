import { REV_ENV_VAR } from '../containers/settings.ts';
import { INHERITED, NOT_FOR_PREVIEWS } from '../model/lifecycle.ts';
import { refuse, trueOrFalse, wholeNumber } from '../model/setting-values.ts';
import { setting } from '../model/settings.ts';

export const GIT = {
  deployBranch: setting('git:deploy-branch', {
    about: 'The one branch that deploys. Unset, main and master both do',
    parse: parseBranch,
    ...NOT_FOR_PREVIEWS,
  }),
  revEnvVar: REV_ENV_VAR,
  keepGitDir: setting('git:keep-git-dir', {
    about: "Whether a build gets .git, with the commit's history and tags",
    fallback: 'false',
    parse: trueOrFalse,
    ...INHERITED,
  }),
};

export const DISK = {
  keepImages: setting('disk:keep-images', {
    about: "How many of each app's latest images are kept for rollbacks",
    only: 'global',
    fallback: '5',
    parse: wholeNumber(1, 100),
  }),
  buildCacheMb: setting('disk:build-cache-mb', {
    about: "The size that Docker's build cache is trimmed to",
    only: 'global',
    fallback: '4096',
    parse: wholeNumber(0, 10_000_000, ' of megabytes'),
  }),
  minFreeMb: setting('disk:min-free-mb', {
    about: 'With less free space than this, a deploy is refused',
    only: 'global',
    fallback: '512',
    parse: wholeNumber(0, 10_000_000, ' of megabytes'),
  }),
};

export const THROWAWAY = setting('apps:throwaway', {
  about: "The app's own name, if selftest made it. A clone or a renamed app has another name, and so is kept",
  internal: true,
  parse: String,
  ...NOT_FOR_PREVIEWS,
});

function parseBranch(text: string): string {
  const name = text.replace(/^refs\/heads\//, '');
  const isValid =
    name.length <= 200 && !/[\s\p{Cc}~^:?*[\\]|\.\.|@\{|\/[/.]|^[-/.]|[/.]$|\.lock(?:\/|$)/u.test(name);
  return name !== '' && isValid ? name : refuse(text, 'the name of a branch, such as main');
}
