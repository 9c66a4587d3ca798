import net from 'node:net';
import type { Address } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';

export type { Address };

export const DEFAULT_PORT = 8075;

const HOST_AND_PORT = /^(?:\[([\da-fA-F:.]+(?:%[\w.-]+)?)\]|([\w.\xa1-\uffff-]{0,253}))(?::(\d{1,5}))?$/;

/** An IPv6 address gets its brackets, unless its end could be a port, as in ::1:8075. */
function bracketed(text: string): string {
  // The first test spares most runs the compiling of Node's pattern, which takes milliseconds.
  return text.split(':').length > 2 && net.isIPv6(text) && !net.isIPv6(/^(.*):\d+$/.exec(text)?.[1] ?? '')
    ? `[${text}]`
    : text;
}

/**
 * Reads `host:port`, `[::1]:port` or `:port`, and a host or a port alone if `defaults` has the other.
 * `source` is the key or flag that it came from. An error never repeats the text, which may hold a code.
 */
export function parseAddress(given: string, source: string, defaults: Partial<Address> = {}): Address {
  const text = given.trim();
  const [, inBrackets, plain, digits] = HOST_AND_PORT.exec(bracketed(text)) ?? [];
  const { host, port } = /^\d*$/.test(text)
    ? { host: defaults.host, port: text ? Number(text) : NaN }
    : { host: inBrackets ?? plain, port: Number(digits ?? defaults.port) };
  if (host === undefined || !(port <= 65535)) {
    throw new PkError('config', `${source} must be host:port, as in relay.example.org:8075 or [::1]:8075`);
  }
  return { host, port };
}

/** To a listener. */
export const isEveryInterface = (host: string): boolean => ['', '0.0.0.0', '::'].includes(host);

/** RFC 1918, 6598 (carriers and VPNs) and 3927 (no router). */
const PRIVATE_IPV4 =
  /^(?:10\.\d+|172\.(?:1[6-9]|2\d|3[01])|192\.168|100\.(?:6[4-9]|[7-9]\d|1[01]\d|12[0-7])|169\.254)\.\d+\.\d+$/;
/** Unique and link-local IPv6 addresses, and the names that are reserved for a local network. */
const OTHER_PRIVATE = /^(?:f[cd][\da-f]{2}|fe[89ab][\da-f]):|\.(?:local|internal|home\.arpa)\.?$/i;

/** Whether `host` means something only on its own network. Loopback is not counted. */
export const isPrivate = (host: string): boolean => PRIVATE_IPV4.test(host) || OTHER_PRIVATE.test(host);

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
