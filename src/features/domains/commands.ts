import { orAll } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { BerthError } from '../../lib/errors.ts';
import { type Hostname, parseHostname, parseHostPattern } from '../../model/names.ts';
import type { Domains } from './domains.ts';

type Needs = Uses & { domains: Domains };

type Edit = (own: Hostname[], given: Hostname[]) => Hostname[];

const ADD: Edit = (own, given) => [...own, ...given];
const REMOVE: Edit = (own, given) => own.filter((name) => !given.includes(name));
const SET: Edit = (_own, given) => given;

export const domainsCommands: readonly Command<Needs>[] = [
  appCommand(
    'add',
    'Serve an app at more hostnames, at once. *.example.com covers all below it, and _ all that no app has',
    ADD,
  ),
  appCommand('remove', 'Stop serving an app at these hostnames', REMOVE),
  appCommand('set', 'Serve an app at these hostnames and no others', SET),
  { ...appCommand('clear', 'Take every hostname from an app', SET), args: ['<app>'] },
  {
    name: 'domains:reset',
    about: 'Give an app its hostname under each global domain, and no others',
    access: 'app',
    args: ['<app>'],
    run: (call, { domains }) => change(call, domains, domains.defaultsOf(call.app)),
  },
  switchCommand('enable', 'Serve an app at its hostnames again'),
  switchCommand('disable', 'Stop serving an app to the outside. It goes on running, and keeps its hostnames'),
  globalCommand('add', 'Give new apps a hostname under these domains too', ADD),
  globalCommand('remove', 'Stop giving new apps a hostname under these domains', REMOVE),
  globalCommand('set', 'Give new apps a hostname under these domains only', SET),
  { ...globalCommand('clear', 'Give new apps no hostname', SET), args: [] },
  reportCommand({
    namespace: 'domains',
    aliases: ['domains'],
    about: "Show an app's hostnames",
    fields: {
      'app-enabled': {
        about: 'Whether it is served at any',
        read: (app, { domains }) => domains.isEnabled(app) && domains.of(app).length > 0,
      },
      'app-vhosts': { about: 'Its hostnames', read: (app, { domains }) => domains.of(app).join(' ') },
      'global-enabled': {
        about: 'Whether new apps get a hostname',
        readGlobal: ({ domains }) => domains.globals().length > 0,
      },
      'global-vhosts': {
        about: 'The global domains',
        readGlobal: ({ domains }) => domains.globals().join(' '),
      },
    },
  }),
  {
    name: 'url',
    about: "Print an app's first URL",
    access: 'app',
    event: 'none',
    args: ['<app>'],
    run({ app, out }, { domains }) {
      const [url] = domains.urlsOf(app);
      if (url) return out.line(url);
      throw new BerthError(`${app} has no domain.`, {
        advice: 'Give it one with',
        command: domains.isEnabled(app)
          ? `domains:add ${app} ${domains.defaultsOf(app)[0] ?? '<domain>'}`
          : `domains:enable ${app}`,
      });
    },
  },
  {
    name: 'urls',
    about: "Print all of an app's URLs",
    access: 'app',
    event: 'none',
    args: ['<app>'],
    flags: FORMAT_FLAG,
    run(call, { domains }) {
      const urls = domains.urlsOf(call.app);
      if (wantsJson(call)) return call.out.json(urls);
      for (const url of urls) call.out.line(url);
    },
  },
];

function appCommand(verb: string, about: string, edit: Edit): Command<Needs> {
  return {
    name: `domains:${verb}`,
    about,
    access: 'app',
    event: 'args',
    args: ['<app>', '<domain>...'],
    run(call, { domains }) {
      const { app, out } = call;
      const own = domains.of(app);
      const given = call.args.map(parseHostPattern);
      change(call, domains, edit(own, given));
      for (const name of given) {
        if (edit === ADD && own.includes(name)) out.step(`${app} already has ${name}`);
        if (edit === REMOVE && !own.includes(name)) out.warn(`Skipping ${name}: ${app} does not have it`);
      }
    },
  };
}

function change(call: Call, domains: Domains, hostnames: Hostname[]): void {
  const { added, removed } = domains.set(call.app, hostnames, call);
  for (const name of added) call.out.step(`Added ${name} to ${call.app}`);
  for (const name of removed) call.out.step(`Removed ${name} from ${call.app}`);
  for (const { source, destination } of domains.redirectsOf(call.app))
    if (removed.includes(destination))
      call.out.warn(
        `${source} still redirects to ${destination}. To end that: ${call.out.program} redirect:unset ${call.app} ${source}`,
      );
  if (added.length > 0 && !domains.isEnabled(call.app))
    call.out.warn(`${call.app} is not served until you run: ${call.out.program} domains:enable ${call.app}`);
}

function switchCommand(verb: 'enable' | 'disable', about: string): Command<Needs> {
  return {
    name: `domains:${verb}`,
    aliases: [`proxy:${verb}`],
    about,
    access: 'app',
    args: ['<app>'],
    ...orAll(),
    run({ apps, out }, { domains }) {
      for (const app of apps) {
        domains.setEnabled(app, verb === 'enable');
        out.step(`${app} is ${verb === 'enable' ? 'served at its hostnames' : 'not served to the outside'}`);
      }
    },
  };
}

function globalCommand(verb: string, about: string, edit: Edit): Command<Needs> {
  return {
    name: `domains:${verb}-global`,
    about,
    example: verb === 'clear' ? undefined : 'apps.example.com',
    access: 'admin',
    event: 'args',
    args: ['<domain>...'],
    run({ args, out }, { domains }) {
      domains.setGlobals(edit(domains.globals(), args.map(parseHostname)));
      out.step(`Global domains: ${domains.globals().join(' ') || 'none'}`);
      out.step(`An app that is there keeps its hostnames until: ${out.program} domains:reset <app>`);
    },
  };
}
