// Who may ask the local API for what.
import type { IncomingMessage } from 'node:http';
import { isLoopback } from '../../client/node/endpoint.js';
import { utf8 } from '../../crypto/bytes.js';
import { equal, sha256 } from '../../crypto/primitives.js';
import type { Allow } from '../../protocol/extended/messages.js';

export interface Token {
  secret: string;
  allow: Allow;
  /** Without it, any. '' is the default channel. */
  channels?: string[];
}

export interface Door {
  tokens: Token[];
  /** On a private socket, a request needs no token. */
  isSocket: boolean;
  /** Whether the certificate, if there is one, is for this name. */
  certifies?: (host: string) => boolean;
  /** The agent's own. */
  channel: string;
}

export interface Grant {
  channel: string;
  reads: boolean;
  writes: boolean;
}

/** An answer other than 200. Its message is the body. */
export class HttpError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** The Host stops a site whose name has been pointed at this machine, and the Origin stops any other site. */
function checkSite({ headers }: Pick<IncomingMessage, 'headers'>, { isSocket, certifies }: Door): void {
  const own = URL.parse(`${certifies ? 'https' : 'http'}://${headers.host ?? ''}`);
  const host = own?.hostname.replace(/^\[|\]$/g, '') ?? '';
  // curl wants some name for a socket too. A browser could reach one through a tunnel, and a site's name has a dot.
  const isOwnHost =
    host !== '' &&
    ((isLoopback(host) && !host.endsWith('.localhost')) ||
      (isSocket && /^[\w-]+$/.test(host)) ||
      certifies?.(host));
  if (!isOwnHost) throw new HttpError(403, 'the Host is not this machine');
  const site = headers['sec-fetch-site'] ?? 'none';
  if ((headers.origin ?? own?.origin) !== own?.origin || (site !== 'none' && site !== 'same-origin'))
    throw new HttpError(403, 'a web page may not use this API');
}

export function admit(request: Pick<IncomingMessage, 'headers'>, query: URLSearchParams, door: Door): Grant {
  checkSite(request, door);
  const { authorization = '', 'x-copa-namespace': header } = request.headers;
  // Node reads a header's bytes as Latin-1.
  const fromHeader = (value: string): string => Buffer.from(value, 'latin1').toString();
  const given = /^bearer /i.test(authorization)
    ? fromHeader(authorization.slice(7).trim())
    : (query.get('token') ?? '');
  const digest = sha256(utf8(given));
  const [token] = door.tokens.filter(({ secret }) => equal(sha256(utf8(secret)), digest));
  if (!token && !door.isSocket) throw new HttpError(401, 'unauthorized');
  const namespace = (typeof header === 'string' ? fromHeader(header) : query.get('namespace')) || 'default';
  const channel = namespace === 'default' ? door.channel : namespace.normalize('NFC');
  const { allow = 'read-write', channels } = token ?? {};
  if (
    channels &&
    !channels.some((each) => (each === 'default' ? door.channel : each.normalize('NFC')) === channel)
  )
    throw new HttpError(404, 'namespace not found');
  return { channel, reads: allow !== 'write', writes: allow !== 'read' };
}
