import type { Call, Command, Uses } from '../../commands/command.ts';
import { readSecret } from '../../commands/input.ts';
import { setCommand } from '../../commands/set-command.ts';
import { BerthError } from '../../lib/errors.ts';
import { sharedDomainOf, sharedQuotaWarning } from '../../model/shared-domains.ts';
import type { Domains } from '../domains/index.ts';
import { AcmeTable } from './acme-table.ts';
import { CertificateTable } from './certificate-table.ts';
import { dnsVariablesOf } from './lego.ts';
import type { Renewals } from './renewals.ts';
import { LETSENCRYPT } from './settings.ts';

type Needs = Uses & { domains: Domains; renewals: Renewals };

const VARIABLE = 'dns-provider-';

const setProperty = setCommand<Needs>(
  LETSENCRYPT,
  'Turn automatic HTTPS on with an email, or choose the authority or a DNS provider. No value clears the property',
  {
    example: '--global email you@example.com',
    around(_app, change, call, parts) {
      change();
      afterChange(call, parts);
      warnOfSharedQuota(call, parts);
    },
  },
);

/** As any other `:set`, except that a provider's variables have names of their own and are secrets. */
export const letsencryptSetCommand: Command<Needs> = {
  ...setProperty,
  access: 'admin',
  run: (call, parts) =>
    call.args[0]?.startsWith(VARIABLE) ? setVariable(call, parts) : setProperty.run(call, parts),
};

async function setVariable(call: Call, parts: Needs): Promise<void> {
  const {
    namedApp: app,
    args: [key = '', given],
    out,
  } = call;
  const name = key.slice(VARIABLE.length).toUpperCase();
  if (!/^[A-Z]\w{0,99}$/.test(name))
    throw new BerthError(`After ${VARIABLE} comes the name of a variable, and then a space and its value.`, {
      advice: 'For example',
      command: `letsencrypt:set ${app ?? '--global'} ${VARIABLE}CF_DNS_API_TOKEN <token>`,
    });
  const value = (given === '-' ? await readSecret(call, 'The value') : given)?.trim() || undefined;
  parts.store.table(AcmeTable).setDnsVariables(app, {
    ...dnsVariablesOf(app, parts),
    [name]: value,
  });
  call.eventDetail = [VARIABLE + name];
  out.header(`${value ? 'Setting' : 'Unsetting'} ${VARIABLE}${name}`);
  afterChange(call, parts);
}

function afterChange({ namedApp: app, args: [key = ''], out }: Call, { renewals, store }: Needs): void {
  // What one authority or provider refused says nothing of another.
  if (/^(?:server|dns-|lego-)/.test(key)) store.table(CertificateTable).forgetSetbacks(app);
  renewals.checkSoon();
  const next = store.settings.computed(app, LETSENCRYPT.email)
    ? `Each domain now gets and renews a certificate by itself. See the progress with: ${out.program} letsencrypt:list`
    : key.startsWith('dns-') &&
      `Certificates come once there is an email: ${out.program} letsencrypt:set --global email <address>`;
  if (next) out.onStderr().step(next);
}

function warnOfSharedQuota({ namedApp: app, args: [key, value], out }: Call, { domains }: Needs): void {
  if (key !== 'email' || !value) return;
  const hostnames = app ? domains.of(app) : domains.globals();
  const sharedDomain = hostnames.map(sharedDomainOf).find(Boolean);
  if (!sharedDomain) return;
  const command = app ? `domains:add ${app}` : 'domains:set-global';
  out.warn(sharedQuotaWarning(sharedDomain));
  out.warn(`For HTTPS that you can rely on, use a domain of your own: ${out.program} ${command} <domain>`);
}
