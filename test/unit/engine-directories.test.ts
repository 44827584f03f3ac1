import { expect, test } from 'vitest';
import { containerdRootIn, engineDirectories } from '../../src/runtime/docker/directories.ts';

const CONTAINERD_STORE = [['driver-type', 'io.containerd.snapshotter.v1']];

test.each([
  ['overlay2', [['Backing Filesystem', 'extfs']], '/run/containerd/containerd.sock'],
  ['vfs', null, undefined],
  ['a containerd of its own', CONTAINERD_STORE, '/var/run/docker/containerd/containerd.sock'],
])('an engine with %s keeps everything in its own directory', async (_kind, DriverStatus: any, Address) => {
  const info = { DockerRootDir: '/srv/docker', DriverStatus, Containerd: Address && { Address } };
  expect(await engineDirectories(info)).toEqual(['/srv/docker']);
});

test.each([
  ['', '/var/lib/containerd'],
  ['disabled_plugins = ["cri"]\n#root = "/old"\n', '/var/lib/containerd'],
  ['version = 2\nroot = "/mnt/big disk" # moved\n[grpc]\n', '/mnt/big disk'],
  ["imports = []\r\n  root='/mnt/images'\r\n", '/mnt/images'],
  ['[plugins.runc.options]\n  root = "/run/runc"\n', '/var/lib/containerd'],
])('containerd with the config %j keeps its data in %s', (config, root) => {
  expect(containerdRootIn(config)).toBe(root);
});
