import type { Command, Uses } from '../../commands/command.ts';
import { BerthError, EXIT } from '../../lib/errors.ts';
import {
  APP_FLAG,
  namedReceiver,
  originOf,
  ReceiverTable,
  receiverCommands,
  scopeOf,
  wordsFor,
} from '../receivers/index.ts';
import type { Alerts } from './alerts.ts';
import { alertTypeOf, TYPES } from './services.ts';

type Needs = Uses & { alerts: Alerts };

export const alertsCommands: readonly Command<Needs>[] = [
  ...receiverCommands<Needs>({
    purpose: 'alerts',
    example: ['phone', 'https://ntfy.sh/your-secret-topic'],
    about: {
      add: 'Tell a webhook, Slack, Discord, ntfy, Telegram or an inbox when something goes wrong, and when it is over',
      list: 'List where alerts go, and say which do not get through',
      remove: 'Stop sending alerts there',
    },
    flags: {
      type: {
        about: 'What is at the URL, if its hostname does not say. A heartbeat is fetched every minute',
        value: TYPES.join('|'),
      },
      deploys: { about: 'Also tell of each deploy' },
      to: {
        about: 'For an smtp:// or smtps:// URL, who gets the email, with commas between several',
        value: '<address>',
      },
      from: { about: 'Its sender, if that is not the login', value: '<address>' },
    },
    parse(url, { flags }) {
      for (const name of ['to', 'from'].filter((each) => flags.has(each))) {
        if (!url.protocol.startsWith('smtp'))
          throw new BerthError(`--${name} is only for email.`, {
            advice: 'Leave it out, or give an smtp:// URL.',
          });
        url.search = `${name}=${encodeURIComponent(flags.get(name) ?? '')}&${url.search.slice(1)}`;
      }
      return { type: alertTypeOf(url, flags.get('type')), wantsDeploys: flags.has('deploys') };
    },
    added(receiver, { out }) {
      const { type, app } = receiver;
      out.step(
        type === 'heartbeat'
          ? `Berth fetches that address at ${originOf(receiver)} every minute. Have the service tell you when that stops`
          : `Problems of ${app ?? 'the server and its apps'} go to ${originOf(receiver)}, as ${type}`,
      );
      out.step(`Try it with: ${out.program} alerts:test ${wordsFor(receiver)}`);
    },
    problemOf: ({ id }, { alerts }) => alerts.outbox.stateOf(id).problem,
  }),
  {
    name: 'alerts:test',
    about: 'Send a test message now, to one receiver or to all. Exit 1 if one does not take it',
    access: 'app',
    event: 'none',
    args: ['[<name>]'],
    flags: APP_FLAG,
    async run(call, parts) {
      const { out, args, signal } = call;
      const { alerts, store } = parts;
      const app = scopeOf(call, 'alerts:test', parts);
      const receiverTable = store.table(ReceiverTable);
      const receivers =
        args.length > 0
          ? [namedReceiver('alerts', app, call, parts)]
          : receiverTable.all('alerts').filter((each) => !app || each.app === app);
      if (receivers.length === 0)
        throw new BerthError('There is nowhere to send alerts.', {
          advice: 'Add a place with',
          command: `alerts:add <name> <url>${app ? ` --app ${app}` : ''}`,
        });
      const results = receivers.map((receiver) =>
        alerts.outbox.sendNow(receiver, alerts.test(receiver.app), signal).then(
          () => out.step(`The test message was sent to ${wordsFor(receiver)}`),
          (error) => {
            if (!(error instanceof BerthError) || signal.aborted) throw error;
            out.error(
              new BerthError(`${wordsFor(receiver)} did not get it. ${error.message}`, error.details),
            );
            return EXIT.failure;
          },
        ),
      );
      return (await Promise.all(results)).includes(EXIT.failure) ? EXIT.failure : 0;
    },
  },
];
