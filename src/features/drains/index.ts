import { watched } from '../../commands/verdict.ts';
import { SECOND } from '../../lib/amounts.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { originOf, receiverCommands, receiversFeature } from '../receivers/index.ts';
import { Drains } from './drains.ts';
import { drainTypeOf } from './outlets.ts';

export const drainsFeature: Feature<{ drains: Drains }, [typeof domainsFeature, typeof receiversFeature]> = {
  uses: [domainsFeature, receiversFeature],
  commands: receiverCommands({
    purpose: 'drains',
    example: ['archive', 'syslog+tls://logs.example.com:6514'],
    about: {
      add: 'Send the output of all apps, or of one, to syslog://, syslog+tls://, syslog+udp:// or https://',
      list: 'List the drains, and say which are failing',
      remove: 'Stop sending output to a drain',
    },
    parse: (url) => ({ type: drainTypeOf(url) }),
    added(drain, { out }, { drains }) {
      drains.beginAtEnd(drain);
      out.step(`From now on, the output of ${drain.app ?? 'every app'} also goes to ${originOf(drain)}`);
      out.step(`See whether it gets through with: ${out.program} drains:list`);
    },
    problemOf: ({ id }, { drains }) => drains.problemOf(id),
  }),
  open: (daemon) => ({ drains: new Drains(daemon) }),
  jobs: ({ drains }) => [{ name: 'Draining logs', everyMs: SECOND, run: () => drains.sendNewLines() }],
  checks: ({ drains }) => ({ drains: watched(10 * SECOND, () => drains.check()) }),
};
