import type { NatsSettings } from '../../server/nats/settings.js';
import { besideConfig } from '../paths.js';
import type { Config } from './config.js';
import { configError, positive } from './values.js';

const MAX_REPLICAS = 5;

function parseServer(text: string): { url: URL; user?: string; password?: string } {
  const url = URL.parse(text.trim());
  try {
    if (url?.hostname && ['nats:', 'tls:'].includes(url.protocol)) {
      return {
        url,
        user: decodeURIComponent(url.username) || undefined,
        password: decodeURIComponent(url.password) || undefined,
      };
    }
  } catch {
    // Reported below, without the address, which may hold a password.
  }
  throw configError('Nats must be nats://[user:password@]host:port or tls://…, or a list of those');
}

export function natsSettings(config: Config): NatsSettings | undefined {
  const parsed = [config.nats ?? []]
    .flat()
    .flatMap((each) => each.split(','))
    .filter(Boolean)
    .map(parseServer);
  if (parsed.length === 0) return undefined;
  const replicas = positive(config.natsReplicas, 'NatsReplicas', parsed.length >= 3 ? 3 : 1);
  if (replicas > MAX_REPLICAS) throw configError(`NatsReplicas is ${MAX_REPLICAS} at most`);
  const prefix = config.natsPrefix || 'pk';
  if (!/^[\w-]{1,32}$/.test(prefix)) throw configError('NatsPrefix is up to 32 letters, digits, - and _');
  if (!config.natsTlsCert !== !config.natsTlsKey)
    throw configError('NatsTlsCert and NatsTlsKey go together. Set both, or neither');

  const pathOf = (name: string | undefined): string | undefined =>
    name ? besideConfig(config.file, name) : undefined;
  const tls = {
    caFile: pathOf(config.natsTlsCa),
    certFile: pathOf(config.natsTlsCert),
    keyFile: pathOf(config.natsTlsKey),
  };
  const needsTls = parsed.some(({ url }) => url.protocol === 'tls:') || Object.values(tls).some(Boolean);
  const { user, password } = parsed.find((server) => server.user) ?? {};
  const servers = parsed.map(({ url }) => `${url.hostname}:${url.port || '4222'}`);
  return {
    servers,
    user,
    password,
    credentials: pathOf(config.natsCredentials),
    tls: needsTls ? tls : undefined,
    replicas,
    prefix,
  };
}
