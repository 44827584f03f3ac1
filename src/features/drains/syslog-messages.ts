import { BerthError } from '../../lib/errors.ts';
import { splitByBytes } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';
import type { LogLine } from '../../model/log-lines.ts';

/** The size of the largest message that the server at this URL gets. */
export function messageBytesOf({ searchParams }: URL): number {
  const { usual, least, most } = LIMITS.syslogMessageBytes;
  const bytes = Number(searchParams.get('max-bytes') ?? usual);
  if (Number.isInteger(bytes) && bytes >= least && bytes <= most) return bytes;
  throw new BerthError(`max-bytes has to be a whole number from ${least} to ${most}.`, {
    advice: `End the URL in ?max-bytes=${most}, or leave that out for ${usual}.`,
  });
}

/**
 * RFC 5424, with the facility "user" and the severity "informational". Its time has at most six decimals.
 * A long line becomes several messages with one header, each with room for a line ending within `bytes`.
 */
export function syslogMessages(server: string, app: string, line: LogLine, bytes: number): string[] {
  const time = line.time.replace(/(\.\d{6})\d+/, '$1') || '-';
  const header = `<14>1 ${time} ${server} ${app.slice(0, 48)} ${line.dyno} - - `;
  return splitByBytes(line.text, bytes - Buffer.byteLength(header) - 1).map((piece) => header + piece);
}
