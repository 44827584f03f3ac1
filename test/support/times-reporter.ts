import { appendFileSync } from 'node:fs';
import { relative } from 'node:path';

/** Notes the time that each test file takes, for the table at the end of scripts/test. */
export default class TimesReporter {
  onTestModuleEnd(module) {
    const { collectDuration, duration } = module.diagnostic();
    const line = `${Math.round((collectDuration + duration) / 1000)} ${relative('.', module.moduleId)}\n`;
    if (process.env.BERTH_TEST_TIMES) appendFileSync(process.env.BERTH_TEST_TIMES, line);
  }
}
