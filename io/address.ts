import { PkError } from '../protocol/errors.js';

/** An empty host means every interface to a listener, and this machine to a client. */
export interface Address {
  host: string;
  port: number;
}

/** Reads `host:port`, `[::1]:port` or `:port`. `name` is the key or flag that it came from. */
export function parseAddress(text: string, name: string): Address {
  const match = /^(?:\[([\da-fA-F:.]+(?:%[\w.-]+)?)\]|([\w.\xa1-\uffff-]{0,253})):(\d{1,5})$/.exec(
    text.trim(),
  );
  const port = Number(match?.[3]);
  if (!match || port > 65535) {
    throw new PkError('config', `${name} must be host:port, as in relay.example.org:8075 or [::1]:8075`);
  }
  return { host: match[1] ?? match[2] ?? '', port };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
