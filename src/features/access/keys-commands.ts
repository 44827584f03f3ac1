import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, wantsJson } from '../../commands/formats.ts';
import { readFileOrInput } from '../../commands/input.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { decodeLeniently } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';
import { type KeyName, parseAppName, parseKeyName } from '../../model/names.ts';
import { isHardwareKey, type PublicKey, parsePublicKeys } from '../../model/public-key.ts';

type Needs = Uses<'sessions'>;

// Dokku's scripts read this field. It is true of every key here.
const RESTRICTIONS = 'no-agent-forwarding,no-user-rc,no-X11-forwarding,no-port-forwarding';

export const sshKeysCommands: readonly Command<Needs>[] = [
  {
    name: 'ssh-keys:add',
    event: 'args',
    about: 'Let a public key in, from standard input or, on the server, from a file',
    example: 'ada < id_ed25519.pub',
    access: 'admin',
    args: ['<name>', '[<path>]'],
    flags: { apps: { about: 'Limit it to these apps', value: '<app>,<app>' } },
    async run(call, { apps, store }) {
      const { keys } = store;
      const name = parseKeyName(call.args[0] ?? '');
      const file = { what: 'The key', limit: LIMITS.keyFileBytes, example: `ssh-keys:add ${name} < key.pub` };
      const [key, ...others] = parsePublicKeys(
        decodeLeniently(await readFileOrInput(call, call.args[1], file)),
      );
      if (others.length > 0) {
        throw new BerthError(`That is ${others.length + 1} keys.`, {
          advice: 'Add one at a time, each under its own name.',
        });
      }
      const clash = keys.withFingerprint(key.fingerprint) ?? keys.named(name);
      if (clash) {
        const what =
          clash.fingerprint === key.fingerprint
            ? 'That key is already here, as'
            : 'Another key is already named';
        throw new BerthError(`${what} ${clash.name}.`, {
          advice: 'To replace it, first run',
          command: `ssh-keys:remove ${clash.name}`,
        });
      }
      const granted = call.flags
        .get('apps')
        ?.split(',')
        .map((app) => apps.require(parseAppName(app), true).name);
      store.atomically(() => {
        keys.add(name, key);
        store.grants.set(name, granted);
      });
      call.out.line(key.fingerprint);
      if (granted) call.out.onStderr().step(`${name} is limited to ${granted.join(', ')}`);
      warnOfHardware(key, call);
    },
  },
  {
    name: 'ssh-keys:import',
    event: 'args',
    about:
      'Let in each usable key of an authorized_keys file, as an administrator. Those that are here already stay as they are',
    example: 'ada < authorized_keys',
    access: 'admin',
    args: ['<name>', '[<path>]'],
    async run(call, { store: { keys } }) {
      const name = parseKeyName(call.args[0] ?? '');
      const file = {
        what: 'The file',
        limit: LIMITS.keyFileBytes,
        example: `ssh-keys:import ${name} < authorized_keys`,
      };
      const text = decodeLeniently(await readFileOrInput(call, call.args[1], file));
      for (const key of parsePublicKeys(text, (why) => call.out.warn(`Skipping a key. ${why.message}`))) {
        if (keys.withFingerprint(key.fingerprint)) continue;
        call.out.step(`Added ${key.fingerprint} as ${keys.addUnderFreeName(name, key)}`);
        warnOfHardware(key, call);
      }
    },
  },
  {
    name: 'ssh-keys:list',
    event: 'none',
    about: 'List the keys that can log in',
    access: 'admin',
    args: ['[<name>]'],
    flags: FORMAT_FLAG,
    run(call, { store: { keys } }) {
      const [name] = call.args;
      const found = keys.all().filter((key) => name === undefined || key.name === name);
      if (name !== undefined && found.length === 0) throw noSuchKey(name);
      if (wantsJson(call)) {
        return call.out.json(
          found.map(({ fingerprint, name, line }) => ({
            fingerprint,
            name,
            SSHCOMMAND_ALLOWED_KEYS: RESTRICTIONS,
            'public-key': line,
          })),
        );
      }
      for (const key of found)
        call.out.line(`${key.fingerprint} NAME="${key.name}" SSHCOMMAND_ALLOWED_KEYS="${RESTRICTIONS}"`);
    },
  },
  {
    name: 'ssh-keys:remove',
    about: 'Take a key away, by name or fingerprint, and close its connections',
    example: 'ada',
    access: 'admin',
    args: ['[<name>]'],
    flags: {
      fingerprint: { about: 'The key, as ssh-keys:list shows it', value: '<SHA256:...>' },
      force: { about: 'Remove even the last key' },
    },
    run(call, parts) {
      const {
        args: [name],
        flags,
        out,
      } = call;
      const { keys } = parts.store;
      const fingerprint = flags.get('fingerprint');
      if ((name === undefined) === (fingerprint === undefined)) {
        throw new BerthError('Name the key, or give --fingerprint.', {
          advice: 'See the keys with',
          command: 'ssh-keys:list',
        });
      }
      const key = name === undefined ? keys.withFingerprint(fingerprint ?? '') : keys.named(name);
      if (!key) throw noSuchKey(name ?? fingerprint ?? '');
      requireAnotherAdministrator(key.name, call, parts);
      keys.remove(key.name);
      parts.sessions.close(key.name);
      call.eventDetail = [key.name];
      out.step(`Removed ${key.name}`);
    },
  },
];

function warnOfHardware(key: PublicKey, { out }: Call): void {
  if (isHardwareKey(key))
    out.warn(
      "A hardware key works through the system's sshd, which the installer sets up, and not on Berth's own port.",
    );
}

export function noSuchKey(which: string): BerthError {
  return new BerthError(`There is no key ${shown(which)}.`, {
    advice: 'See the keys with',
    command: 'ssh-keys:list',
  });
}

/** Someone on the server itself can always add one again. */
export function requireAnotherAdministrator(name: KeyName, { session, flags }: Call, { store }: Needs): void {
  const hasOther = store.keys.all().some((key) => key.name !== name && !store.grants.appsOf(key.name));
  if (hasOther || session.caller.via === 'socket' || flags.has('force')) return;
  throw new BerthError(
    `${name} is the last key of an administrator, and without one nobody can manage the server over SSH.`,
    {
      advice: 'Add another first, or give --force.',
    },
  );
}
