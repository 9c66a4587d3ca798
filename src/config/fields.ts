// The keys that a configuration file may hold, and how a TOML table is read against them.
import { closest } from '../arguments/closest.js';
import type { AccessConfig, Config, RuleConfig, SyncConfig, TokenConfig } from './config.js';

/** How reading reports a fault. No message may quote a value. */
export interface Findings {
  fail(problem: string): never;
  warn(problem: string): void;
}

type Read<Value> = (value: unknown, name: string, findings: Findings) => Value;

/** For each property: its name in the file, and its reader. */
type Fields<Shape> = { [Property in keyof Shape]-?: [name: string, read: Read<Shape[Property]>] };

const text: Read<string> = (value, name, findings) => {
  if (typeof value !== 'string') return findings.fail(`${name} must be text in double quotes`);
  if (value.includes('\ufffd')) findings.fail(`${name} is in a legacy code page. Save the file as UTF-8`);
  return value;
};

const integer: Read<bigint> = (value, name, findings) =>
  typeof value === 'bigint' && value >= 0n && value < 2n ** 64n
    ? value
    : findings.fail(`${name} must be a whole number, 0 or more, without quotes or a unit`);

const number: Read<number> = (value, name, findings) =>
  Math.min(Number(integer(value, name, findings)), Number.MAX_SAFE_INTEGER);

const boolean: Read<boolean> = (value, name, findings) =>
  typeof value === 'boolean' ? value : findings.fail(`${name} must be true or false, without quotes`);

function list<Item>(readItem: Read<Item>): Read<Item[]> {
  return (value, name, findings) =>
    Array.isArray(value)
      ? value.map((item) => readItem(item, name, findings))
      : findings.fail(`${name} must be a list: [[${name}]] for tables, or ["…"] for texts`);
}

function table<Shape>(fields: Fields<Shape>): Read<Partial<Shape>> {
  return (value, tableName, findings) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) {
      return findings.fail(`${tableName} must be a table`);
    }
    const known = Object.entries<[string, Read<unknown>]>(fields).map(([property, [name, read]]) => ({
      property,
      name,
      read,
    }));
    const result: Record<string, unknown> = {};
    for (const [written, entry] of Object.entries(value)) {
      const field = known.find(({ name }) => name.toLowerCase() === written.toLowerCase());
      if (!field)
        findings.warn(
          unknownKey(
            written,
            known.map(({ name }) => name),
            tableName,
          ),
        );
      else if (field.property in result) findings.fail(`${field.name} is set twice. Keep one of the lines`);
      else result[field.property] = field.read(entry, field.name, findings);
    }
    return result as Partial<Shape>;
  };
}

const TOP_LEVEL = 'the file';

function unknownKey(written: string, names: string[], tableName: string): string {
  // A long or odd name may be a secret that landed on the wrong side of the sign.
  if (!/^[\w-]{1,24}$/.test(written)) return 'an unknown key is ignored';
  const meant = closest(written, names);
  if (meant) return `the unknown key ${written} is ignored. Did you mean ${meant}?`;
  return `the unknown key ${written} is ignored${tableName === TOP_LEVEL ? '' : `. It is under ${tableName}: top-level keys go above every table`}`;
}

const readTopLevel = table<Omit<Config, 'file' | 'deviceFile' | 'isConnectFixed'> & { version: number }>({
  version: ['ConfigVersion', number],
  connect: ['Connect', text],
  listen: ['Listen', text],
  psk: ['Psk', text],
  signPk: ['SignPk', text],
  signSk: ['SignSk', text],
  encryptSk: ['EncryptSk', text],
  encryptSkId: ['EncryptSkID', integer],
  ttl: ['TTL', number],
  timeout: ['Timeout', number],
  dataTimeout: ['DataTimeout', number],
  maxStreamBytes: ['MaxStreamBytes', number],
  maxStreamDuration: ['MaxStreamDuration', number],
  maxWaitingPullers: ['MaxWaitingPullers', number],
  channel: ['Channel', text],
  keep: ['Keep', number],
  compress: ['Compress', boolean],
  direct: ['Direct', boolean],
  discover: ['Discover', boolean],
  deviceName: ['DeviceName', text],
  proxy: ['Proxy', text],
  httpListen: ['HttpListen', text],
  publicUrl: ['PublicUrl', text],
  links: ['Links', boolean],
  domain: ['Domain', text],
  acmeDirectory: ['AcmeDirectory', text],
  acmeEmail: ['AcmeEmail', text],
  tlsCert: ['TlsCert', text],
  tlsKey: ['TlsKey', text],
  dataDir: ['DataDir', text],
  maxStoreBytes: ['MaxStoreBytes', number],
  maxAge: ['MaxAge', number],
  sync: [
    'Sync',
    table<SyncConfig>({
      backend: ['Backend', text],
      maxBytes: ['MaxBytes', number],
      direction: ['Direction', text],
      ignore: ['Ignore', list(text)],
      files: ['Files', boolean],
      html: ['Html', boolean],
      notify: ['Notify', boolean],
      tray: ['Tray', boolean],
      hotkey: ['Hotkey', text],
      selections: ['Selections', list(text)],
      ignoreApps: ['IgnoreApps', list(text)],
      onlyApps: ['OnlyApps', list(text)],
      folders: ['Folders', list(text)],
      copyCommand: ['CopyCommand', text],
      pasteCommand: ['PasteCommand', text],
    }),
  ],
  rules: [
    'Rule',
    list(
      table<RuleConfig>({
        match: ['Match', text],
        channel: ['Channel', text],
        exec: ['Exec', text],
        plugin: ['Plugin', text],
        target: ['Target', text],
      }),
    ),
  ],
  tokens: [
    'Token',
    list(
      table<TokenConfig>({
        secret: ['Secret', text],
        allow: ['Allow', text],
        channels: ['Channels', list(text)],
      }),
    ),
  ],
  nats: ['Nats', (value, name, findings) => list(text)([value].flat(), name, findings)],
  natsReplicas: ['NatsReplicas', number],
  natsPrefix: ['NatsPrefix', text],
  natsCredentials: ['NatsCredentials', text],
  natsTlsCa: ['NatsTlsCa', text],
  natsTlsCert: ['NatsTlsCert', text],
  natsTlsKey: ['NatsTlsKey', text],
  metricsListen: ['MetricsListen', text],
  access: [
    'Access',
    list(
      table<AccessConfig>({
        name: ['Name', text],
        psk: ['Psk', text],
        signPk: ['SignPk', text],
        allow: ['Allow', text],
        channels: ['Channels', list(text)],
        links: ['Links', boolean],
      }),
    ),
  ],
});

export function readConfigTable(value: unknown, findings: Findings): ReturnType<typeof readTopLevel> {
  return readTopLevel(value, TOP_LEVEL, findings);
}
