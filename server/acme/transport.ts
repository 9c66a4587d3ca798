// The ACME client's requests. Its own have no limit in time or size, cannot be called off, and retry by themselves.
import { once } from 'node:events';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import https from 'node:https';
import { MiB } from '../../crypto/bytes.js';
import { describe } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';

const MAX_ANSWER = MiB;

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  data: unknown;
}

export type Transport = (url: string, method: string, options?: { data?: object }) => Promise<Answer>;

/** Milliseconds, from a number of seconds or a date (RFC 9110, section 10.2.3). 0 if it is neither. */
export function retryAfter(header = '', now = Date.now()): number {
  const wait = /^\d+$/.test(header) ? Number(header) * SECOND : Date.parse(header) - now;
  return wait > 0 ? wait : 0;
}

async function readAnswer(response: IncomingMessage): Promise<Answer> {
  const { statusCode: status = 0, headers } = response;
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of response as AsyncIterable<Buffer>) {
    if ((size += piece.length) > MAX_ANSWER) throw new Error('its answer is over 1 MiB');
    pieces.push(piece);
  }
  const text = Buffer.concat(pieces).toString();
  const isJson = text !== '' && /json/.test(headers['content-type'] ?? '');
  if (status >= 300 && !isJson) throw new Error(`it answers with HTTP status ${status}`);
  return { status, headers, data: isJson ? (JSON.parse(text) as unknown) : text };
}

/** `onAnswer` is told how long each answer asks to be left alone, and whether it is a refusal for that reason. */
export function createTransport(
  signal: AbortSignal,
  onAnswer: (wait: number, isBusy: boolean) => void,
): Transport {
  return async (url, method, { data } = {}) => {
    try {
      const headers = { 'content-type': 'application/jose+json', 'user-agent': 'pk acme-client' };
      const request = https.request(url, { method, headers, signal, agent: false });
      // An error after the answer has begun reaches its reader too.
      request.on('error', () => undefined).end(data && JSON.stringify(data));
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      onAnswer(retryAfter(response.headers['retry-after']), [429, 503].includes(response.statusCode ?? 0));
      return await readAnswer(response);
    } catch (cause) {
      throw new Error(`cannot use ${url}: ${describe(cause)}`, { cause });
    }
  };
}
