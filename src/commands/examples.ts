import type { AnyCommand } from './command.ts';

const SAMPLES = new Map(
  Object.entries({
    '<app>': 'shop',
    '[<app>]': 'shop',
    '<new-app>': 'shop',
    '<new-name>': 'store',
    '<service>': 'shop-db',
    '<new-service>': 'copy-db',
    '<KEY>': 'PAGE_SIZE',
    '<domain>': 'www.example.com',
    '<domain/path>': 'www.example.com/shop',
    '<scheme:host-port:container-port>': 'http:8080:5000',
    '<mapping>|<host-port>': '8080',
    '<user>': 'ada',
    '[<user>]': 'ada',
    '[<password>]': '< password.txt',
    '[<buildpack>]': 'heroku/nodejs',
    '<address>': '203.0.113.0/24',
    '[<type>,<type>]': 'worker',
    '<command>': 'npm run report',
    '<id>': '1k8zq0v3m2',
    '<branch>': 'new-cart',
    '<dump>|latest': 'latest',
    '<schedule>': '@hourly',
    '<network>': 'backend',
    '<image>': 'registry.example.com/shop:v2',
    '<buildpack>': 'heroku/nodejs',
    '<node>': 'server-2',
  }),
);

/** A line that could be typed. Unless the command has its own, it has a sample for each argument that is needed. */
export function exampleOf({ name, args = [], example }: AnyCommand): string {
  const samples = args.flatMap(
    (arg) => SAMPLES.get(arg.replace(/\.{3}$/, '')) ?? (arg.startsWith('[') ? [] : arg),
  );
  return [name, example ?? samples].flat().join(' ');
}
