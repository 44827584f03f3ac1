import { isUtf8 } from 'node:buffer';
import type { Caller } from '../../commands/command.ts';
import { findCommand } from '../../commands/command.ts';
import { unknownCommand } from '../../commands/unknown.ts';
import { written } from '../../host/sockets.ts';
import { describeBytes } from '../../lib/amounts.ts';
import { scoped } from '../../lib/cancellation.ts';
import { BerthError, EXIT } from '../../lib/errors.ts';
import { readAll } from '../../lib/streams.ts';
import { LIMITS } from '../../model/limits.ts';
import type { StreamName } from '../../model/output.ts';
import type { Page } from '../../proxy/pages.ts';
import { bodyOf, type Exchange, type Handler, Refusal, requireMethod } from '../../web/exchange.ts';
import type { Web } from '../../web/routes.ts';
import { type CommandResult, runCommand, type WebCall } from '../../web/run-command.ts';
import type { Domains } from '../domains/index.ts';
import { type ApiRequest, isInApi, parseApiRequest } from './api-request.ts';
import { openApi } from './openapi.ts';

const LINES = 'application/x-ndjson';

/** The command table as JSON. */
export function api(web: Web, domains: Domains): Handler {
  const { tokens } = web;
  const offered = web.commands.filter(isInApi);

  async function route(exchange: Exchange, caller: Caller): Promise<Page | undefined> {
    const { request, signal } = exchange;
    const name = exchange.path.replace(/^\/api\/?/, '').replace(/%3A/gi, ':');
    if (name === '' || name === 'openapi.json') {
      requireMethod(exchange, 'GET');
      const commands = offered.map((each) => ({
        name: each.name,
        about: each.about,
        path: `/api/${each.name}`,
      }));
      return json(
        200,
        name ? openApi(offered, domains.ownUrl()) : { openapi: '/api/openapi.json', commands },
      );
    }
    const command = findCommand(web.commands, name);
    if (!command || !offered.includes(command)) {
      const { message, details } = command
        ? new BerthError(`${command.name} is not part of the API.`)
        : unknownCommand(name, offered);
      throw new Refusal(404, message, details);
    }
    requireMethod(exchange, 'POST');
    // A browser that was given a token as a password would add it to a form that another site sends.
    if (/^basic/i.test(request.headers.authorization ?? ''))
      throw new Refusal(401, 'The API takes a token only as "Authorization: Bearer <token>".');
    const asked = parseApiRequest(
      command,
      await readAll(bodyOf(exchange, LIMITS.api.requestBytes), LIMITS.api.requestBytes, 'The request'),
    );
    const call = { ...asked, caller, signal };
    if (request.headers.accept?.includes(LINES)) return stream(exchange, call);
    if (asked.isEndless)
      throw new Refusal(400, 'That output has no end.', { advice: `Ask for it with "Accept: ${LINES}".` });
    return gather(call, asked);
  }

  function gather(call: WebCall, { result }: ApiRequest): Promise<Page> {
    return scoped([call.signal], async (scope) => {
      const { answerBytes } = LIMITS.api;
      const chunks: Record<StreamName, Buffer[]> = { stdout: [], stderr: [] };
      let size = 0;
      const outcome = await runCommand(web, { ...call, signal: scope.signal }, async (name, data) => {
        size += Buffer.byteLength(data);
        if (size <= answerBytes) chunks[name].push(Buffer.from(data));
        else scope.abort(new BerthError('Cancelled.'));
      });
      if (size > answerBytes)
        throw new Refusal(
          507,
          `The output is over the limit of ${describeBytes(answerBytes)}, so the command was stopped.`,
          { advice: `Ask for it with "Accept: ${LINES}", or run it over SSH.` },
        );
      const stdout = Buffer.concat(chunks.stdout);
      const parsed = result === 'none' ? undefined : jsonLines(String(stdout));
      return json(statusOf(outcome), {
        ...describe(outcome),
        ...(parsed &&
          (result === 'lines' || parsed.length > 0) && { result: result === 'lines' ? parsed : parsed[0] }),
        ...fieldOf('stdout', stdout),
        stderr: String(Buffer.concat(chunks.stderr)),
      });
    });
  }

  async function stream({ response }: Exchange, call: WebCall): Promise<undefined> {
    response.writeHead(200, { 'Content-Type': LINES, 'Cache-Control': 'no-store' }).flushHeaders();
    const send = (line: object): Promise<void> => written(response, `${JSON.stringify(line)}\n`);
    const outcome = await runCommand(web, call, (name, data) => send(fieldOf(name, Buffer.from(data))));
    response.end(`${JSON.stringify(describe(outcome))}\n`);
  }

  return (exchange) =>
    tokens
      .admit(exchange, (caller, signal) => route({ ...exchange, signal }, caller), 'Bearer')
      .catch((error) => {
        if (!(error instanceof Refusal) || exchange.response.headersSent) throw error;
        return json(error.status, describe({ exitCode: EXIT.failure, error }), error.headers);
      });
}

function fieldOf(name: StreamName, bytes: Buffer): object {
  return isUtf8(bytes) ? { [name]: String(bytes) } : { [`${name}_base64`]: bytes.toString('base64') };
}

function statusOf({ exitCode, error }: CommandResult): number {
  if (exitCode === 0) return 200;
  return error?.details.isForbidden ? 403 : error?.exitCode === EXIT.noSuchApp ? 404 : 422;
}

function describe({ exitCode, error }: CommandResult): object {
  const { advice, command, note } = error?.details ?? {};
  return { exit_code: exitCode, ...(error && { error: { message: error.message, advice, command, note } }) };
}

function jsonLines(text: string): unknown[] | undefined {
  try {
    return text
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  } catch {
    return undefined;
  }
}

function json(status: number, value: object, headers: Record<string, string> = {}): Page {
  return {
    status,
    body: `${JSON.stringify(value)}\n`,
    headers: { ...headers, 'Content-Type': 'application/json' },
  };
}
