/** A key: 32 bytes, or their hex. */
export type Key = Uint8Array | string;

/** One `[[Access]]` entry. The first four are needed. */
export interface AccessConfig {
  name?: string;
  psk?: Key;
  signPk?: Key;
  /** `read`, `write` or `read-write`. */
  allow?: string;
  /** The ids of the only channels that it may use. `default` is the default channel. */
  channels?: string[];
  /** Whether it may make links. */
  links?: boolean;
}

export interface SyncConfig {
  backend?: string;
  maxBytes?: number;
  direction?: string;
  ignore?: string[];
  files?: boolean;
  html?: boolean;
  notify?: boolean;
  tray?: boolean;
  hotkey?: string;
  selections?: string[];
  ignoreApps?: string[];
  onlyApps?: string[];
  folders?: string[];
  copyCommand?: string;
  pasteCommand?: string;
}

export interface RuleConfig {
  match?: string;
  channel?: string;
  exec?: string;
  plugin?: string;
  target?: string;
}

/** One `[[Token]]` of the local API. */
export interface TokenConfig {
  secret?: string;
  allow?: string;
  channels?: string[];
}

/** The configuration file's keys, in camel case. Times are seconds. A 0 means the default. */
export interface Config {
  /** Where it was read from. Relative paths start there, and a device's own file is beside it. */
  file?: string;
  /** Another place for a device's own file. It is no key of the configuration file. */
  deviceFile?: string;
  connect?: string;
  /** @internal `connect` was given for this run, so the relay is not looked for elsewhere. */
  isConnectFixed?: boolean;
  listen?: string;
  psk?: Key;
  signPk?: Key;
  signSk?: Key;
  encryptSk?: Key;
  encryptSkId?: bigint;
  ttl?: number;
  timeout?: number;
  dataTimeout?: number;
  maxStreamBytes?: number;
  maxStreamDuration?: number;
  maxWaitingPullers?: number;
  channel?: string;
  keep?: number;
  compress?: boolean;
  direct?: boolean;
  /** A relay announces itself on its private networks, and a device looks for it there. */
  discover?: boolean;
  deviceName?: string;
  proxy?: string;
  httpListen?: string;
  publicUrl?: string;
  /** `false` turns links off on a relay. */
  links?: boolean;
  /** The name for which a relay gets its own certificate. */
  domain?: string;
  acmeDirectory?: string;
  acmeEmail?: string;
  tlsCert?: string;
  tlsKey?: string;
  dataDir?: string;
  maxStoreBytes?: number;
  maxAge?: number;
  metricsListen?: string;
  nats?: string | string[];
  natsReplicas?: number;
  natsPrefix?: string;
  natsCredentials?: string;
  natsTlsCa?: string;
  natsTlsCert?: string;
  natsTlsKey?: string;
  access?: AccessConfig[];
  sync?: SyncConfig;
  rules?: RuleConfig[];
  tokens?: TokenConfig[];
}

export const DEFAULT_CONNECT = '127.0.0.1:8075';
export const DEFAULT_LISTEN = '0.0.0.0:8075';
