import type { Call, Command, Uses } from '../../commands/command.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { hashOf, newSecret } from '../../lib/secrets.ts';
import { LIMITS } from '../../model/limits.ts';
import { isLocalName } from '../../model/names.ts';
import type { Domains } from '../domains/index.ts';
import { LETSENCRYPT } from '../tls/index.ts';
import type { Ticket } from './session-table.ts';
import { SessionTable } from './session-table.ts';

type Needs = Uses<'sessions'> & { domains: Domains };

export const dashboardCommands: readonly Command<Needs>[] = [
  {
    name: 'dashboard:login',
    about: 'Print a link that signs a browser in to the dashboard, once, with what your key has',
    access: 'app',
    run(call, { domains, store }) {
      const ticket = ticketOf(call);
      const url = domains.ownUrl();
      const [hostname] = domains.own();
      if (!url.startsWith('https:') && !isLocalName(hostname)) {
        const isOn = store.settings.get(undefined, LETSENCRYPT.email);
        throw new BerthError(
          `The dashboard needs HTTPS to keep its cookie from your apps, and ${hostname} has no certificate yet.`,
          {
            advice: isOn ? 'See why with' : 'An administrator gets one with',
            command: isOn ? 'letsencrypt:list' : 'letsencrypt:set --global email <address>',
          },
        );
      }
      const secret = newSecret('berthlink');
      store.table(SessionTable).add('link', hashOf(secret), ticket);
      call.out
        .onStderr()
        .step(`Open this within ${describeDuration(LIMITS.dashboard.linkMs)}. It works once`);
      // What follows the # is in no request, and so in no log.
      call.out.line(`${url}/login#${secret}`);
    },
  },
  {
    name: 'dashboard:logout',
    about: 'Sign out every browser that your key has signed in',
    access: 'app',
    run(call, { sessions, store }) {
      store.table(SessionTable).removeAllOf(ticketOf(call));
      sessions.close(`dashboard:${call.by.name}`);
      call.out.step('Signed out');
    },
  },
];

function ticketOf({ session: { caller } }: Call): Ticket {
  if (caller.via === 'socket') return { key: null };
  if (caller.via === 'ssh') return { key: caller.key };
  throw new BerthError('The dashboard goes by an SSH key, and not by a token.', {
    advice: 'Run',
    command: 'dashboard:login',
    isForbidden: true,
  });
}
