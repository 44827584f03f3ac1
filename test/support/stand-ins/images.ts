import { DATABASE_STAND_INS } from './databases.ts';
import { JVM_STAND_INS } from './jvm.ts';
import { LANGUAGE_STAND_INS } from './languages.ts';

const PATH = 'ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
const NODE = [PATH, 'ENV NODE_VERSION=24', 'ENTRYPOINT ["docker-entrypoint.sh"]', 'CMD ["node"]'];
const NGINX = [
  PATH,
  'ENTRYPOINT ["/docker-entrypoint.sh"]',
  'EXPOSE 80',
  'STOPSIGNAL SIGQUIT',
  'CMD ["nginx"]',
];

/** Tag to the file system from stand-ins.sh and the official image's settings. */
export const STAND_INS = {
  busybox: ['busybox', [PATH, 'CMD ["sh"]']],
  'nginx:stable-alpine': ['nginx', NGINX],
  'node:24-slim': ['node-slim', NODE],
  'node:24': ['node-full', NODE],
  // lego looks a zone's name server up as any program would, and the tests' own DNS server is on loopback.
  'goacme/lego:v4.35.2': [
    'lego',
    [
      PATH,
      'ENTRYPOINT ["sh", "-c", "echo nameserver 127.0.0.1 >/etc/resolv.conf; exec /lego \\"$@\\"", "-"]',
    ],
  ],
  bind: ['bind', [PATH]],
  // What the stand-ins for buildpacks' images are built from.
  'debian-compilers': ['debian-compilers', [PATH]],
  'debian-slim': ['debian-slim', [PATH]],
  ...DATABASE_STAND_INS,
  ...JVM_STAND_INS,
  ...LANGUAGE_STAND_INS,
};
