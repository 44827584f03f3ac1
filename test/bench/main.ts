import { availableParallelism, cpus } from 'node:os';
import { docker } from '../support/engine.ts';
import { afterPreview } from './after-preview.ts';
import { backups } from './backups.ts';
import { clones } from './clones.ts';
import { crowd } from './crowd.ts';
import { deploysUnderLoad } from './deploys-under-load.ts';
import { lostNodes } from './lost-nodes.ts';
import { manyApps } from './many-apps.ts';
import { memory } from './memory.ts';
import { neighbours } from './neighbours.ts';
import { pushToLive } from './push-to-live.ts';
import { realApps } from './real-apps.ts';
import { replicas } from './replicas.ts';
import { restarts } from './restarts.ts';
import { soak } from './soak.ts';
import { throughput } from './throughput.ts';
import { wake } from './wake.ts';
import { hung, logs } from './watching.ts';

// crowd leaves its apps running, so it comes last.
const BENCHES = {
  push: pushToLive,
  apps: realApps,
  neighbours,
  restart: restarts,
  preview: afterPreview,
  wake,
  load: deploysUnderLoad,
  proxy: throughput,
  memory,
  hung,
  logs,
  backup: backups,
  clone: clones,
  soak,
  nodes: lostNodes,
  replicas,
  many: manyApps,
  crowd,
};
const names =
  process.argv.length > 2
    ? process.argv.slice(2).sort((a, b) => Number(a === 'crowd') - Number(b === 'crowd'))
    : Object.keys(BENCHES);
const unknown = names.find((name) => !Object.hasOwn(BENCHES, name));
if (unknown) {
  console.error(` !     There is no benchmark "${unknown}". Choose from: ${Object.keys(BENCHES).join(', ')}`);
  process.exit(1);
}

const engine = await docker('version', '--format', '{{.Server.Version}}');
console.log(
  `${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}, Docker ${engine}`,
);
for (const name of names) {
  for await (const { figure, detail, met } of BENCHES[name]()) {
    console.log(`\n${met === undefined ? 'also  ' : met ? 'met   ' : 'MISSED'} ${figure}\n       ${detail}`);
    if (met === false) process.exitCode = 1;
  }
}
