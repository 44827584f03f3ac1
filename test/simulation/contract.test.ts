import { testRuntimeContract } from '../support/runtime-contract.ts';
import { Clock, randomFrom } from './clock.ts';
import { SimulatedEngine } from './engine.ts';

const PROGRAMS = {
  serve: { listensAfterMs: 50 },
  linger: { listensAfterMs: 50, stopsAfterMs: Number.POSITIVE_INFINITY },
  exit: { exitsAfterMs: 50, exitCode: 3 },
};

testRuntimeContract((work) => {
  const clock = new Clock();
  const runtime = new SimulatedEngine(clock, randomFrom(1), {
    programOf: ({ env }) => PROGRAMS[env.get('DOES')],
  });
  const sleep = (ms) => new Promise((resolve) => clock.after(ms, resolve));
  return clock.until(work({ runtime, probes: runtime.probes, imageId: 'image', sleep }));
});
