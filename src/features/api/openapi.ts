import type { AnyCommand } from '../../commands/command.ts';
import { type Flag, usageOf } from '../../commands/command.ts';
import { GLOBAL_FLAGS } from '../../commands/parse.ts';
import { berthVersion } from '../../host/version.ts';
import { printsJson } from './api-request.ts';

const text = (description: string): object => ({ type: 'string', description });

const ANSWER = {
  type: 'object',
  required: ['exit_code'],
  properties: {
    exit_code: { type: 'integer', description: 'As over SSH' },
    result: { description: 'What a list or a report prints with --format json' },
    stdout: text('Standard output'),
    stdout_base64: text('In place of stdout, if that is not UTF-8'),
    stderr: text('Standard error'),
    error: {
      type: 'object',
      required: ['message'],
      properties: {
        message: text('What happened'),
        advice: text('What to do'),
        command: text('The command that the advice leads up to'),
        note: text('What still holds'),
      },
    },
  },
};

const STATUSES = {
  200: 'It exited with 0. With "Accept: application/x-ndjson", any exit code, which is in the last line',
  400: 'The request is not well formed',
  401: 'The token is missing or not known',
  403: 'The token may not do that, or came over plain HTTP',
  404: 'The app does not exist',
  422: 'The command failed',
  default: 'A limit was met',
};

export function openApi(commands: readonly AnyCommand[], server: string): object {
  const answer = { 'application/json': { schema: { $ref: '#/components/schemas/Answer' } } };
  return {
    openapi: '3.0.3',
    info: { title: 'Berth', version: berthVersion() },
    servers: [{ url: server }],
    security: [{ token: [] }],
    paths: Object.fromEntries(
      commands.map((command) => [`/api/${command.name}`, { post: operationOf(command) }]),
    ),
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      schemas: { Answer: ANSWER },
      responses: Object.fromEntries(
        Object.entries(STATUSES).map(([status, description]) => [status, { description, content: answer }]),
      ),
    },
  };
}

function operationOf(command: AnyCommand): object {
  const { name, about, access, args = [] } = command;
  const flags = Object.entries({ ...GLOBAL_FLAGS, ...command.flags }).map(([flag, each]) => [
    flag,
    schemaOf(each),
  ]);
  const notes = [
    `\`${usageOf(command)}\``,
    access === 'admin' ? "It needs an administrator's token." : [],
    printsJson(command) ? 'Its JSON is in `result`.' : [],
  ];
  const properties = {
    args: {
      type: 'array',
      items: { type: 'string' },
      description: args.join(' ') || 'It takes none',
      ...(!args.at(-1)?.endsWith('...') && { maxItems: args.length }),
    },
    flags: {
      type: 'object',
      properties: Object.fromEntries(flags),
      additionalProperties: command.moreFields !== undefined,
    },
    input: text('Its standard input'),
    input_base64: text('The same, for bytes that are not text'),
  };
  return {
    operationId: name.replace(/\W/g, '_'),
    tags: [name.split(':')[0]],
    summary: about,
    description: notes.flat().join('\n\n'),
    requestBody: {
      content: {
        'application/json': { schema: { type: 'object', additionalProperties: false, properties } },
      },
    },
    responses: Object.fromEntries(
      Object.keys(STATUSES).map((status) => [status, { $ref: `#/components/responses/${status}` }]),
    ),
  };
}

function schemaOf({ about, value, repeats }: Flag): object {
  if (!value) return { type: 'boolean', description: about };
  return repeats
    ? { type: 'array', items: { type: 'string' }, description: about }
    : text(`${about}: ${value}`);
}
