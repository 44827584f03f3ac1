import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { claimPort, scratchDir } from './berth.ts';
import { startEngine, stopEngine } from './engine.ts';
import { start } from './processes.ts';

/** A registry that stands in for Docker Hub. Starting and closing it restart the engine. */
export class HubMirror {
  host = `127.0.0.1:${claimPort()}`;
  config = join(scratchDir(), 'config.yml');
  registry;

  static async start() {
    const hub = new HubMirror();
    const storage = { filesystem: { rootdirectory: scratchDir() } };
    writeFileSync(hub.config, JSON.stringify({ version: 0.1, storage, http: { addr: hub.host } }));
    await hub.startRegistry();
    await stopEngine();
    await startEngine(`--registry-mirror=http://${hub.host}`);
    return hub;
  }

  async startRegistry() {
    this.registry = start('docker-registry', ['serve', this.config], {
      env: { OTEL_TRACES_EXPORTER: 'none' },
    });
    await this.registry.until('listening on');
  }

  async stopRegistry() {
    this.registry.child.kill();
    await this.registry.done;
  }

  async close() {
    await this.stopRegistry();
    await stopEngine();
    await startEngine();
  }
}
