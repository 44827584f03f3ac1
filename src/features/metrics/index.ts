import { databasesFeature } from '../databases/index.ts';
import { doctorFeature } from '../doctor/index.ts';
import type { Feature } from '../feature.ts';
import { tlsFeature } from '../tls/index.ts';
import { usageFeature } from '../usage/index.ts';

export const metricsFeature: Feature<
  object,
  [typeof databasesFeature, typeof doctorFeature, typeof tlsFeature, typeof usageFeature]
> = {
  uses: [databasesFeature, doctorFeature, tlsFeature, usageFeature],
  routes: (parts) => ({
    paths: { metrics: async (web) => (await import('./metrics.ts')).metrics(parts, web) },
  }),
};
