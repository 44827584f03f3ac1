const REGISTRY = 'https://buildpack-registry.s3.amazonaws.com/buildpacks';

// Heroku's own buildpacks whose repositories are not named heroku-buildpack-<name>.
const REPOSITORIES = new Map([['heroku/jvm', 'heroku/heroku-buildpack-jvm-common']]);

interface Addresses {
  /** The git repository, if it is named as most are. */
  repository: string;
  /** The archive in Heroku's registry, which has every name wherever its repository is. */
  published: string;
}

/** Where a classic buildpack with a name such as heroku/nodejs is. Undefined if the text is no such name. */
export function addressesOf(text: string): Addresses | undefined {
  const [, owner, name] = /^(?:urn:buildpack:)?([\w-]+)\/([\w-]+)$/.exec(text) ?? [];
  if (!owner) return undefined;
  const account = owner === 'heroku-community' ? 'heroku' : owner;
  const repository = REPOSITORIES.get(`${account}/${name}`) ?? `${account}/heroku-buildpack-${name}`;
  return {
    repository: `https://github.com/${repository}.git`,
    published: `${REGISTRY}/${owner}/${name}.tgz`,
  };
}
