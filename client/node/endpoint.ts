// Where the relay is, and which proxy, if any, is on the way to it.
import net from 'node:net';
import { DEFAULT_PORT, formatAddress, parseAddress, type Address } from '../../io/address.js';
import { PkError } from '../../protocol/errors.js';

export interface Endpoint {
  address: Address;
  /** Set for a WebSocket. */
  url?: URL;
  /** For messages: without credentials or a query. */
  name: string;
  /** For a file or another machine: `host:port` or a WebSocket's URL, which any pk reads. */
  text: string;
}

/** Where the relay is now. It is read at each dial, since a relay may move. */
export interface Place {
  endpoint: Endpoint;
}

export interface Proxy {
  kind: 'socks5' | 'http' | 'https';
  address: Address;
  credentials?: { user: string; password: string };
  /** For messages: without credentials. */
  name: string;
}

const PORTS: Record<string, number> = {
  'ws:': 80,
  'wss:': 443,
  'http:': 80,
  'https:': 443,
  'socks5:': 1080,
  'socks5h:': 1080,
};

const MAX_SOCKS_FIELD = 255;

function addressOf({ hostname, port, protocol }: URL): Address {
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || PORTS[protocol]) };
}

/**
 * Reads `host[:port]`, or the URL of the relay's WebSocket or page, which are one place. A fragment, where an
 * invitation has its code, is dropped. `source` is the key or flag that the text came from.
 */
export function parseEndpoint(
  text: string,
  source: string,
  defaults: Partial<Address> = { host: '127.0.0.1', port: DEFAULT_PORT },
): Endpoint {
  // It would pass for a host's name, and be sent to a name server.
  if (text.includes('-') && /^\d+(?:-[a-zA-Z]+){3}$/.test(text.trim()))
    throw new PkError('config', `${source} is an invitation's code, and the relay's address is needed there`);
  if (!text.includes('/') && !text.includes('#')) {
    const address = parseAddress(text, source, defaults);
    return { address, name: formatAddress(address), text: formatAddress(address) };
  }
  const url = /^\s*(?:ws|http)s?:\/\//i.test(text) && URL.parse(text.trim().replace(/^http/i, 'ws'));
  if (!url) {
    throw new PkError(
      'config',
      `${source} must be host:port, or a whole URL that starts with https://, http://, wss:// or ws://`,
    );
  }
  url.hash = '';
  return {
    address: addressOf(url),
    url,
    name: `${url.protocol}//${url.host}${url.pathname}`,
    text: url.href,
  };
}

function parseProxy(text: string, source: string, advice?: string): Proxy {
  const invalid = new PkError(
    'config',
    `${source} must be socks5://, http:// or https://, then [user:password@]host:port`,
    { advice },
  );
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  const kind = (['socks5', 'http', 'https'] as const).find(
    (each) => url?.protocol.replace(/h?:$/, '') === each,
  );
  if (!url?.hostname || !kind) throw invalid;
  const address = addressOf(url);
  let credentials: Proxy['credentials'];
  try {
    if (url.username)
      credentials = { user: decodeURIComponent(url.username), password: decodeURIComponent(url.password) };
  } catch {
    throw invalid;
  }
  const isTooLong = Object.values(credentials ?? {}).some(
    (text) => Buffer.byteLength(text) > MAX_SOCKS_FIELD,
  );
  if (kind === 'socks5' && isTooLong)
    throw new PkError(
      'config',
      `${source} has a user or password of over ${MAX_SOCKS_FIELD} bytes, which SOCKS cannot carry`,
      { advice },
    );
  return { kind, address, credentials, name: `${kind}://${formatAddress(address)} (from ${source})` };
}

function isInSubnet(host: string, subnet: string): boolean {
  const [network = '', prefix] = subnet.split('/');
  if (!net.isIP(network) || !net.isIP(host)) return false;
  const family = (address: string): net.IPVersion => (net.isIPv6(address) ? 'ipv6' : 'ipv4');
  const list = new net.BlockList();
  try {
    list.addSubnet(network, Number(prefix ?? (net.isIPv6(network) ? 128 : 32)), family(network));
  } catch {
    return false;
  }
  return list.check(host, family(host));
}

export function isLoopback(host: string): boolean {
  return (
    host === '' ||
    /(?:^|\.)localhost\.?$/i.test(host) ||
    isInSubnet(host, '127.0.0.0/8') ||
    isInSubnet(host, '::1')
  );
}

/** As curl reads it: `*`, or names with their subdomains, addresses and subnets. An entry may also have a port. */
function isExempt({ host, port }: Address, noProxy: string): boolean {
  return noProxy
    .toLowerCase()
    .split(/[\s,]+/)
    .some((entry) => {
      const [, bracketed, plain, onlyPort] = /^(?:\[(.*)\]|([^:]*))(?::(\d+))?$/.exec(entry) ?? [];
      const pattern = (bracketed ?? plain ?? entry).replace(/^\*?\./, '');
      if (pattern === '' || (onlyPort && Number(onlyPort) !== port)) return false;
      return (
        pattern === '*' ||
        (net.isIP(host) ? isInSubnet(host, pattern) : `.${host.replace(/\.$/, '')}`.endsWith(`.${pattern}`))
      );
    });
}

/** `configured` always applies. The environment applies only to WebSockets and links, since piknik ignores it. */
export function chooseProxy(
  { address, url }: Endpoint,
  configured: string | undefined,
  env: NodeJS.ProcessEnv,
  isLink = false,
): Proxy | undefined {
  if (configured) return parseProxy(configured, 'Proxy');
  const variable = ['ALL_PROXY', 'all_proxy', 'HTTPS_PROXY', 'https_proxy'].find((name) => env[name]);
  if (
    !(url || isLink) ||
    !variable ||
    isLoopback(address.host) ||
    isExempt(address, env.NO_PROXY || env.no_proxy || '')
  )
    return undefined;
  return parseProxy(env[variable] ?? '', variable, 'Change that variable, or list the relay in NO_PROXY');
}
