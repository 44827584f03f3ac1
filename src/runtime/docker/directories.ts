import { readFile } from 'node:fs/promises';

const CONTAINERD_CONFIG = '/etc/containerd/config.toml';
const USUAL_CONTAINERD_ROOT = '/var/lib/containerd';

/** The fields of `docker info` that say where the engine keeps its data. */
export interface StorageInfo {
  DockerRootDir: string;
  DriverStatus?: [string, string][] | null;
  /** From API 1.46 on. */
  Containerd?: { Address: string };
}

/** Docker's own directory, and containerd's if the images are there, as they are on a new Docker 29. */
export async function engineDirectories(info: StorageInfo): Promise<string[]> {
  const usesContainerdStore = info.DriverStatus?.some(
    ([, value]) => value === 'io.containerd.snapshotter.v1',
  );
  // A containerd that dockerd started itself keeps its data within Docker's directory.
  const isStartedByDocker = info.Containerd?.Address.includes('/docker/containerd/');
  if (!usesContainerdStore || isStartedByDocker) return [info.DockerRootDir];
  // Docker's API does not give containerd's directory, and only root may ask containerd.
  const config = await readFile(CONTAINERD_CONFIG, 'utf8').catch(() => '');
  return [info.DockerRootDir, containerdRootIn(config)];
}

/** Only the `root` above the first table counts, since plugins have keys of the same name. */
export function containerdRootIn(config: string): string {
  const [topLevel = ''] = config.split(/^[ \t]*\[/m);
  return /^[ \t]*root[ \t]*=[ \t]*(["'])(\/.*?)\1/m.exec(topLevel)?.[2] ?? USUAL_CONTAINERD_ROOT;
}
