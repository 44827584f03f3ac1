import { bytesIn, MIB } from '../../lib/amounts.ts';
import { DEFAULT_STACKS } from '../../model/buildpacks.ts';
import { parseConfigKey } from '../../model/config.ts';
import { isImageReference, parseImageReference } from '../../model/image-reference.ts';
import { INHERITED } from '../../model/lifecycle.ts';
import { LIMITS } from '../../model/limits.ts';
import { oneOf, parsePath, refuse, wholeNumber } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const BUILDER = {
  selected: setting('builder:selected', {
    about: 'The builder to use in place of detection',
    parse: (text) => text.toLowerCase(),
    ...INHERITED,
  }),
  buildDir: setting('builder:build-dir', {
    about: 'The directory of the repository that holds the app',
    parse: parsePath,
    ...INHERITED,
  }),
  imageMirror: setting('builder:image-mirror', {
    adminOnly: true,
    about: 'Goes in front of the name of every official image',
    parse(text) {
      const prefix = text.replace(/^https?:\/\/|\/+$/g, '');
      return isImageReference(`${prefix}/node`)
        ? prefix
        : refuse(text, 'a registry, such as mirror.example.com/library');
    },
    ...INHERITED,
  }),
  baseImage: setting('builder:base-image', {
    adminOnly: true,
    about: 'The image that the app runs on',
    only: 'app',
    parse: parseImageReference,
    ...INHERITED,
  }),
  buildImage: setting('builder:build-image', {
    adminOnly: true,
    about: 'The image that it is built on, where that is another',
    only: 'app',
    parse: parseImageReference,
    ...INHERITED,
  }),
  jar: setting('builder:jar', {
    about: 'The jar to run, in place of the one that Berth chooses',
    only: 'app',
    parse: parsePath,
    ...INHERITED,
  }),
  javaVersion: setting('builder:java-version', {
    about: 'The Java to use, whatever the app says',
    parse: wholeNumber(8, 99),
    ...INHERITED,
  }),
  siteMode: setting('builder:site-mode', {
    about: "What a static site's unknown paths get: its page with single-page, or a 404 with pages",
    only: 'app',
    parse: oneOf('single-page', 'pages'),
    ...INHERITED,
  }),
  lfsPointers: setting('builder:lfs-pointers', {
    about: 'refuse or allow a build whose files include Git LFS pointers',
    fallback: 'refuse',
    parse: oneOf('refuse', 'allow'),
    ...INHERITED,
  }),
  configKeys: setting('builder:config-keys', {
    about: 'The config keys, with commas between, that a build sees, or none. Unset, it sees all',
    parse: (text) =>
      text
        .split(/[\s,]+/)
        .filter(Boolean)
        .map(parseConfigKey)
        .join(','),
    ...INHERITED,
  }),
  timeout: setting('builder:timeout', {
    adminOnly: true,
    about: 'Seconds after which a build is stopped',
    fallback: String(LIMITS.builds.defaultMs / 1000),
    parse: wholeNumber(1, 86_400, ' of seconds'),
    ...INHERITED,
  }),
  maxBuilds: setting('builder:max-builds', {
    about: 'How many builds run at once. Unset, one for each core and each 2 GB of memory, up to 4',
    only: 'global',
    parse: wholeNumber(1, 64),
  }),
  maxMemory: setting('builder:max-memory', {
    about: "The memory that one step of a build may use. Unset, what is free, less a tenth of the server's",
    only: 'global',
    parse: (text) =>
      Number(bytesIn(text)) >= 64 * MIB
        ? text.toLowerCase()
        : refuse(text, 'a size of at least 64m, such as 1500m'),
  }),
  changedByLimitedKey: setting('builder:restricted', {
    about: 'Whether a limited key has changed its code or build inputs since an administrator last sent code',
    internal: true,
    parse: String,
    ...INHERITED,
  }),
};

export const BUILDER_DOCKERFILE = {
  dockerfilePath: setting('builder-dockerfile:dockerfile-path', {
    about: "The Dockerfile, within the app's directory",
    parse: parsePath,
    ...INHERITED,
  }),
};

export const BUILDER_PACK = {
  projecttomlPath: setting('builder-pack:projecttoml-path', {
    about: "project.toml, within the app's directory",
    parse: parsePath,
    ...INHERITED,
  }),
};

export const BUILDPACKS = {
  stack: setting('buildpacks:stack', {
    about: `The image that buildpacks run in. Unset, it is ${DEFAULT_STACKS.herokuish}, or for pack ${DEFAULT_STACKS.pack}`,
    adminOnly: true,
    parse: parseImageReference,
    ...INHERITED,
  }),
  list: setting('buildpacks:list', {
    about: 'What buildpacks:add has added, with commas between',
    internal: true,
    parse: String,
    ...INHERITED,
  }),
};

export const APP_JSON = {
  appjsonPath: setting('app-json:appjson-path', {
    about: "app.json, within the app's directory",
    parse: parsePath,
    ...INHERITED,
  }),
};
