import type { Call, Command, Uses } from '../../commands/command.ts';
import { readSecret } from '../../commands/input.ts';
import { reportCommand } from '../../commands/report.ts';
import { parseChecksum } from '../../fetch/checksum.ts';
import { parseRemote } from '../../fetch/http.ts';
import { parseCoordinates } from '../../fetch/maven-repository.ts';
import { BerthError } from '../../lib/errors.ts';
import { quoteWord, splitWords } from '../../lib/words.ts';
import { basicToken, checkCredentials, checkHeaders, parseHeader } from '../../model/credentials.ts';
import { describeArtifact, type FollowedArtifact, publicUrl } from '../../model/followed.ts';
import type { AppName } from '../../model/names.ts';
import type { Source } from '../../model/release.ts';
import type { Announcer } from '../domains/index.ts';
import type { Sources } from './sources.ts';

type Needs = Uses & { announcer: Announcer; sources: Sources };

const LOCAL_JAR = {
  advice: 'Give its https:// address. To deploy a jar from your own machine, commit it and push.',
};

export const artifactCommands: readonly Command<Needs>[] = [
  {
    name: 'artifact:set',
    deploys: true,
    about: 'Deploy a jar from a URL or a Maven repository, and ask for it again at each ps:restart',
    example: 'shop https://bucket.example.com/shop.jar',
    access: 'app',
    refusesPreviews: true,
    args: ['<app>', '<url>|<group:artifact[:version[:classifier]]>'],
    flags: {
      repository: { about: 'The Maven repository that coordinates are in', value: '<url>' },
      user: { about: 'A user name, for basic authentication', value: '<name>' },
      password: { about: 'Its password, or - to read it from standard input', value: '<password>' },
      token: { about: 'A bearer token, or -', value: '<token>' },
      header: { about: 'Any other header that lets Berth in, or -', value: '<name:value>' },
      checksum: {
        about: "The jar's SHA-256, SHA-512 or SHA-1, or the URL of a file with it",
        value: '<hex>|<url>',
      },
      args: { about: "Arguments for the jar's main method", value: '<words>' },
    },
    async run(call, { sources, announcer }) {
      await sources.followArtifact(call.app, await parseUpstream(call), call);
      await announcer.announce(call.app, call);
    },
  },
  {
    name: 'artifact:unset',
    about: 'Stop following the artifact, and forget its credentials. The app goes on running',
    access: 'app',
    args: ['<app>'],
    async run(call, { sources }) {
      const was = await sources.unfollowArtifact(call.app, call);
      call.out.step(
        was ? `${call.app} no longer follows ${describeArtifact(was)}` : `${call.app} follows no artifact`,
      );
    },
  },
  reportCommand({
    namespace: 'artifact',
    about: 'Show which artifact an app follows, and which one it runs',
    fields: {
      url: artifactField('Its URL, without the query', (it) => (it.maven ? undefined : publicUrl(it.url))),
      coordinates: artifactField('Its Maven coordinates', (it) => it.maven && describeArtifact(it)),
      repository: artifactField('Its Maven repository', (it) => it.maven && publicUrl(it.url)),
      'has-credentials': artifactField(
        'Whether credentials are stored',
        (it) => Object.keys(it.headers).length > 0,
      ),
      checksum: artifactField('The checksum that it must have, or where that is read', ({ checksum }) =>
        checksum?.includes('://') ? publicUrl(checksum) : checksum,
      ),
      args: artifactField("The jar's arguments", (it) => it.args),
      sha256: {
        about: 'The checksum of the jar that runs',
        read: (app, parts) => running(app, parts)?.sha256,
      },
      version: { about: 'Its version, if known', read: (app, parts) => running(app, parts)?.version },
    },
  }),
];

function artifactField<Value>(
  about: string,
  read: (followed: FollowedArtifact) => Value,
): { about: string; read(app: AppName, parts: Needs): Value | undefined } {
  return {
    about,
    read(app, { store }) {
      const followed = store.followed.of(app);
      return followed?.kind === 'artifact' ? read(followed) : undefined;
    },
  };
}

function running(app: AppName, { store }: Needs): Extract<Source, { kind: 'artifact' }> | undefined {
  const source = store.releases.current(app)?.source;
  return source?.kind === 'artifact' ? source : undefined;
}

async function parseUpstream(call: Call): Promise<FollowedArtifact> {
  const { app, flags } = call;
  const [what = ''] = call.args;
  const maven = what.includes('/') || !what.includes(':') ? undefined : parseCoordinates(what);
  const repository = flags.get('repository');
  if ((maven === undefined) !== (repository === undefined)) {
    throw new BerthError(
      maven ? 'Coordinates need a repository.' : '--repository goes with coordinates, not with a URL.',
      {
        advice: 'For example',
        command: `artifact:set ${app} com.example:app --repository https://maven.example.com/releases`,
      },
    );
  }
  const remote = parseRemote(repository ?? what, repository ? undefined : LOCAL_JAR);
  const checksum = flags.get('checksum');
  const args = flags.get('args');
  return {
    kind: 'artifact',
    url: remote.url,
    headers: { ...remote.headers, ...(await credentialHeaders(call)) },
    ...(maven && { maven }),
    ...(checksum !== undefined && { checksum: parseChecksumFlag(checksum) }),
    ...(args && { args: splitWords(args).map(shellWord).join(' ') }),
  };
}

/** $PORT and other variables are filled in when the app starts, and nothing else is special. */
function shellWord(word: string): string {
  const pieces = word
    .split(/(\$\w+|\$\{\w+\})/)
    .map((piece, index) => (index % 2 ? `"${piece}"` : piece && quoteWord(piece)));
  return pieces.join('') || "''";
}

function parseChecksumFlag(text: string): string {
  if (/^https?:/i.test(text) && parseRemote(text)) return text.trim();
  const checksum = parseChecksum(text);
  if (checksum) return `${checksum.algorithm}:${checksum.hex}`;
  throw new BerthError('--checksum is neither a SHA-256, a SHA-512, a SHA-1 nor a URL.', {
    advice: 'Give the digits that "sha256sum <the jar>" prints.',
  });
}

/** No message repeats a value. */
async function credentialHeaders(call: Call): Promise<Record<string, string>> {
  const secret = async (flag: string): Promise<string | undefined> =>
    call.flags.get(flag) === '-' ? readSecret(call, `The ${flag}`) : call.flags.get(flag);
  const user = call.flags.get('user');
  const password = await secret('password');
  const token = await secret('token');
  const header = await secret('header');
  const headers = new Map<string, string>();
  if (user !== undefined || password !== undefined)
    headers.set(
      'authorization',
      `Basic ${basicToken(checkCredentials({ user: user ?? '', password: password ?? '' }))}`,
    );
  if (token !== undefined) headers.set('authorization', `Bearer ${token.trim()}`);
  if (header !== undefined) headers.set(...parseHeader(header));
  return checkHeaders(headers);
}
