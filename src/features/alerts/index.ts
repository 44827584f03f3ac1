import { watched } from '../../commands/verdict.ts';
import { SECOND } from '../../lib/amounts.ts';
import { messageOf } from '../../lib/errors.ts';
import { doctorFeature } from '../doctor/index.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { receiversFeature } from '../receivers/index.ts';
import { AlertTable } from './alert-table.ts';
import { Alerts } from './alerts.ts';
import { alertsCommands } from './commands.ts';

export const alertsFeature: Feature<
  { alerts: Alerts },
  [typeof doctorFeature, typeof domainsFeature, typeof receiversFeature]
> = {
  uses: [doctorFeature, domainsFeature, receiversFeature],
  tables: [AlertTable],
  commands: alertsCommands,
  open(daemon) {
    const alerts = new Alerts(daemon);
    daemon.events.on('deployed', ({ release: { app, number, author } }) =>
      alerts.tellOfDeploy(app, {
        kind: 'deployed',
        status: 'ok',
        message: `v${number} of ${app} is live, deployed by ${author}.`,
        fix: null,
      }),
    );
    daemon.events.on('deployFailed', ({ app, error, job }) =>
      alerts.tellOfDeploy(app, {
        kind: 'deploy-failed',
        status: 'warn',
        message: `A deploy of ${app} by ${job.by.name} failed. ${messageOf(error)}`,
        fix: `See its output with: ${daemon.program()} builds:output ${app}`,
      }),
    );
    return { alerts };
  },
  jobs: ({ alerts }) => [{ name: 'Sending alerts', everyMs: 2 * SECOND, run: () => alerts.sendDue() }],
  checks: ({ alerts }) => ({ alerts: watched(10 * SECOND, () => alerts.check()) }),
};
