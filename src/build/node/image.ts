import { PINS } from '../../model/pins.ts';
import type { BuildSettings } from '../plan.ts';
import { buildStage, type Lines, PLAIN_NODE, run, runStage, titled, type User } from '../recipe.ts';
import type { Version } from '../versions.ts';
import { TOOLS } from './package-managers.ts';
import { DEFAULT_MAJOR, hasUsableImage } from './version.ts';

export const NODE_USER: User = { name: 'node', id: 1000, home: '/home/node' };
export const NODE_CACHE = `${NODE_USER.home}/.cache`;

// Node has a list of its own, and other programs find none in the slim image.
const AUTHORITIES = '/etc/ssl/certs/ca-certificates.crt';
const OLD_NODE = `${TOOLS}/old-node`;

export interface NodeStage {
  version: Version;
  needsCompilers: boolean;
  /** Whether the stage only builds, and nginx serves what it wrote. */
  isSite: boolean;
  /** Directories, besides TOOLS, whose programs come first on the PATH. */
  bins: string[];
}

/** Opens a stage on Node's image, in /app and as its unprivileged user. */
export function nodeStage(
  settings: BuildSettings,
  { version, needsCompilers, isSite, bins }: NodeStage,
): Lines {
  const { name, id, home } = NODE_USER;
  const isOld = !hasUsableImage(version) && !(isSite ? settings.buildImage : settings.baseImage);
  const tag = isOld ? DEFAULT_MAJOR : version.tag;
  const image = needsCompilers ? PINS.nodeImage.value(tag) : PINS.nodeSlimImage.value(tag);
  return [
    (isSite ? buildStage : runStage)(settings, image),
    'USER root',
    titled('Making directories', `mkdir -p /app ${TOOLS} ${home} && chown ${id}:${id} /app ${TOOLS} ${home}`),
    'WORKDIR /app',
    `USER ${settings.baseImage && !isSite ? `${id}:${id}` : name}`,
    `ENV HOME=${home} NODE_ENV=production NPM_CONFIG_UPDATE_NOTIFIER=false PATH=${[...bins, `${TOOLS}/bin`].join(':')}:$PATH`,
    isOld && installOldNode(version),
  ];
}

/** From npm's registry, and first on the PATH. npm itself stays on the image's Node, since today's cannot run on the old. */
function installOldNode({ tag }: Version): Lines {
  const fetch = `npm install --prefix ${OLD_NODE} --cache ${NODE_CACHE}/npm --no-audit --no-fund --no-bin-links node@npm:node-linux-$(node -p process.arch)@${tag}`;
  const shim = `printf '#!/bin/sh\\nexec %s %s "$@"\\n' "$(command -v node)" "$(command -v npm)" >${OLD_NODE}/npm`;
  // A few of the earliest packages hold only the release's tarball.
  const unpack = `(cd ${OLD_NODE}/node_modules/node && { [ -e bin/node ] || tar -xzf node-v*.tar.gz --strip-components=1; })`;
  return [
    run(PLAIN_NODE + fetch, [NODE_CACHE], NODE_USER),
    titled(
      'Putting the old Node first',
      `${unpack} && ${shim} && ln -s node_modules/node/bin/node ${OLD_NODE}/ && chmod +x ${OLD_NODE}/npm ${OLD_NODE}/node`,
    ),
    `ENV PATH=${OLD_NODE}:$PATH`,
  ];
}

/** Ends a stage that has installed with compilers, and goes on in `next` with what that left. */
export function movedTo(next: Lines): Lines {
  const { id } = NODE_USER;
  const programs = "find /app -type f \\( -name '*.node' -o -perm -u+x -size +20k \\)";
  const linked = `${programs} -exec ldd {} + 2>/dev/null | grep -oE '=> /(usr/)?lib/[^ ]+' | cut -c 4- | sort -u`;
  // The loader looks in /usr/lib last, so a library there is used only if the image has none of its name.
  const collect = `mkdir -p /tmp/system/usr/lib && ${linked} | xargs -r cp -L -t /tmp/system/usr/lib \\
  && { [ ! -e ${AUTHORITIES} ] || cp --parents ${AUTHORITIES} /tmp/system; }`;
  return [
    titled('Collecting what native packages need of this image', collect),
    next,
    'COPY --from=0 --chown=0:0 /tmp/system/ /',
    `COPY --from=0 --chown=${id}:${id} /app /app`,
  ];
}
