// How the relay shows an authority that it holds its name.
import http from 'node:http';
import type { TlsOptions, TLSSocket } from 'node:tls';
import { SECOND } from '../../protocol/units.js';
import type { KeyPair } from '../listeners/certificate.js';
import { bind } from '../listeners/tcp.js';
import type { Log } from '../log.js';

export const ACME_TLS = 'acme-tls/1';

/** TLS-ALPN-01 (RFC 8737), on the page's own port. Only a client that asks for ACME's protocol gets the proof. */
export function chooseProtocol(
  domain: string,
  proof: () => KeyPair | undefined,
): NonNullable<TlsOptions['ALPNCallback']> {
  return function (this: TLSSocket, { servername, protocols }) {
    // Node gives `false` for a client that names no server, whatever its types say.
    const isNamed = (servername || '').toLowerCase() === domain;
    const pair = protocols.includes(ACME_TLS) && isNamed ? proof() : undefined;
    if (!pair) return protocols.find((name) => name.startsWith('http/1.'));
    this.setKeyCert(pair);
    return ACME_TLS;
  };
}

const HTTP_PORT = 80;
const MAX_CONNECTIONS = 64;

export interface HttpProofs {
  /** By token. */
  answers: Map<string, string>;
  close(): void;
}

/** HTTP-01 (RFC 8555, section 8.3). Port 80 is open only for one try. Undefined if it cannot be had. */
export async function openHttpProofs(host: string, log: Log): Promise<HttpProofs | undefined> {
  const answers = new Map<string, string>();
  const server = http.createServer(({ url = '' }, response) => {
    const answer = answers.get(/^\/\.well-known\/acme-challenge\/(.+)/.exec(url)?.[1] ?? '');
    response.writeHead(answer ? 200 : 404, { 'content-type': 'application/octet-stream' }).end(answer);
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(10 * SECOND);
  const listener = await bind(server, { host, port: HTTP_PORT }, 'Domain', log).catch(() => undefined);
  return (
    listener && {
      answers,
      close() {
        listener.close();
        server.closeAllConnections();
      },
    }
  );
}
