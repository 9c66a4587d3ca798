// Every option of the command. The same table drives parsing, help and completion.

export interface OptionSpec {
  summary: string;
  /** The name of its value in help. An option without one is a switch. */
  value?: string;
  parse?: (text: string) => number;
  /** It may be given several times. */
  isList?: true;
  /** A switch whose `=false` is kept, since it is not the same as silence. */
  canBeOff?: true;
}

/** An unsigned integer in any of Go's spellings, such as 10, 0x10, 010 and 1_000. */
function wholeNumber(text: string): number {
  const digits = text.replace(/(?<=\w)_(?=[\da-f])/gi, '').replace(/^0(?=\d)/, '0o');
  const value = /^(?:\d+|0[box][\da-f]+)$/i.test(digits) ? Number(digits) : NaN;
  if (!(value <= 2 ** 64)) throw new RangeError('It takes a whole number, 0 or more.');
  return Math.min(value, Number.MAX_SAFE_INTEGER);
}

const SECONDS: [RegExp, number][] = [
  [/^(?:ms|msecs?|milliseconds?)$/, 0.001],
  [/^(?:s|secs?|seconds?)$/, 1],
  [/^(?:m|mins?|minutes?)$/, 60],
  [/^(?:h|hrs?|hours?)$/, 3600],
  [/^(?:d|days?)$/, 86400],
  [/^(?:w|wks?|weeks?)$/, 604800],
];

/** Seconds, from 90, 90s, 1.5H, 1h30m, 90min or "1 day, 2 hours". */
function duration(typed: string): number {
  const text = typed.trim().toLowerCase();
  let seconds = /^\d+(?:\.\d+)?$/.test(text) ? Number(text) : 0;
  if (/^(?:\d+(?:\.\d+)?\s*[a-z]+[\s,]*)+$/.test(text))
    for (const [, number, unit = ''] of text.matchAll(/([\d.]+)\s*([a-z]+)/g))
      seconds += Number(number) * (SECONDS.find(([name]) => name.test(unit))?.[1] ?? NaN);
  if (!(seconds >= 0.001)) throw new RangeError('It takes a time above 0, such as 90, 10m, 2h or 7d.');
  return seconds;
}

const hasUnit = (text: string): boolean => /[a-z]\s*$/i.test(text) && !/^0x/i.test(text);

/** A bare number is read as piknik reads it. */
const timeLimit = (text: string): number => (hasUnit(text) ? Math.ceil(duration(text)) : wholeNumber(text));

/** MiB, from 100, 500K, 1.5G or "2 GB". Every unit is a power of 1,024. */
function size(text: string): number {
  if (!hasUnit(text)) return wholeNumber(text);
  const [, number, unit = ''] =
    /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(?:i?b)?|b)$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.round(Number(number) * 1024 ** ['', 'k', 'm', 'g', 't'].indexOf(unit));
  if (!(bytes >= 1 || Number(number) === 0))
    throw new RangeError('It takes a number of MiB, or a size such as 500K or 2GB.');
  return Math.min(bytes, Number.MAX_SAFE_INTEGER) / 2 ** 20;
}

function fromOne(text: string): number {
  const value = wholeNumber(text);
  if (value < 1) throw new RangeError('It takes a whole number, 1 or more.');
  return value;
}

export const OPTIONS = {
  config: { value: 'FILE', summary: 'configuration file (PK_CONFIG, else ~/.piknik.toml)' },
  connect: { value: 'ADDR', summary: "the relay's host[:port], or its wss:// or https:// URL" },
  timeout: { value: 'SECONDS', parse: timeLimit, summary: 'limit on connecting and the handshake (10)' },
  datatimeout: {
    value: 'SECONDS',
    parse: timeLimit,
    summary: 'limit on a transfer that makes no progress (3600)',
  },
  channel: { value: 'NAME', summary: "a named channel (PK_CHANNEL); '' is the default one" },
  json: { summary: 'report results and errors as JSON, one object a line' },
  quiet: { summary: 'show nothing but content and errors' },
  o: { value: 'PATH', summary: 'write this file, or restore into this folder; - is standard output' },
  force: { summary: 'let -o or join replace what exists, or -clipboard send a secret' },
  preserve: { summary: "let -o give the sender's modes, whatever the umask" },
  exclude: {
    value: 'PATTERN',
    isList: true,
    summary: 'leave out what matches, as in .gitignore; may be repeated',
  },
  gitignore: { summary: 'leave out what git ignores, and .git' },
  'skip-errors': { summary: 'leave out, with a warning, what cannot be read' },
  clipboard: { summary: 'use the system clipboard in place of standard input or output' },
  clipper: { value: 'ADDR', summary: 'also take copies on this loopback port or Unix socket' },
  folder: { value: 'DIR', summary: 'also take each new screenshot in this folder' },
  api: { value: 'ADDR', summary: 'serve the local API on this port or Unix socket' },
  pause: { summary: 'have the running agent send and receive nothing' },
  for: { value: 'TIME', parse: duration, summary: 'end the pause after this long, as in 10m' },
  resume: { summary: 'have it go on' },
  skip: { summary: 'have it leave the next copy unsent' },
  cid: { value: 'LABEL', summary: 'a label that both ends must share (PIKNIK_CONTENT_ID)' },
  ttl: {
    value: 'TIME',
    parse: duration,
    summary: 'delete the clip after this long, as in 90, 10m or 2h (TTL)',
  },
  keep: { value: 'N', parse: fromOne, summary: 'keep a history of N clips on the channel from now on' },
  once: { summary: 'delete the clip at its first paste' },
  item: { value: 'N', parse: fromOne, summary: 'take this item of the history; 1 is the newest' },
  compress: { canBeOff: true, summary: 'compress, where that pays; -compress=false never does (Compress)' },
  direct: { canBeOff: true, summary: 'try a connection that leaves the relay out (Direct)' },
  wait: { summary: 'wait for the other side, if it is not there yet' },
  receivers: { value: 'N', parse: fromOne, summary: 'wait for at least N pullers' },
  search: { value: 'TEXT', summary: 'only clips whose name or text contains this' },
  pin: { value: 'N', parse: fromOne, summary: 'pin this item, so that it stays on every device' },
  unpin: { value: 'N', parse: fromOne, summary: 'delete this item of the pins' },
  pinned: { summary: 'use the pins in place of the history' },
  window: { summary: 'open a window, and paste into the program that had the focus' },
  extract: { value: 'WHAT', summary: "list the texts' urls, emails, or matches of a regular expression" },
  exec: { value: 'COMMAND', summary: 'run this shell command on each clip, which is its input' },
  datadir: { value: 'DIR', summary: 'where to keep clips; :memory: keeps nothing' },
  listen: { value: 'ADDR', summary: 'host:port to listen on' },
  http: { value: 'ADDR', summary: 'also serve the page and the WebSocket on this host:port (HttpListen)' },
  domain: { value: 'NAME', summary: "serve HTTPS as this name, accepting Let's Encrypt's terms (Domain)" },
  maxclients: { value: 'N', parse: wholeNumber, summary: 'clients served at once (10000)' },
  maxlen: { value: 'SIZE', parse: size, summary: 'largest clip accepted, in MiB or as in 2GB (0, no limit)' },
  allow: { value: 'RIGHTS', summary: 'read, write or read-write (read-write)' },
  only: {
    value: 'CHANNEL',
    isList: true,
    summary: "limit it to this channel; may be repeated, and '' is the default one",
  },
  name: { value: 'NAME', summary: "this machine's name in the group (DeviceName, else the host name)" },
  recovery: { summary: 'join by a sheet from pk recovery, with no code and no other device' },
  stay: {
    value: 'NAME',
    isList: true,
    summary: 'keep this device, although the revoked one added it; may be repeated',
  },
  yes: { summary: 'do not ask first' },
  trust: { value: 'FINGERPRINT', summary: 'from now on, know the relay by this key, as its log shows it' },
  status: { summary: 'show what it is doing' },
  init: { summary: 'first make keys, as pk init does, if there is no configuration' },
  install: { summary: 'write the unit, enable it and start it' },
  uninstall: { summary: 'stop the service, and remove the unit that -install wrote' },
  password: { summary: 'derive the keys from a password' },
  code: { summary: 'show a short code in place of the link, and wait for it to be typed' },
  note: { value: 'TEXT', summary: "words for the link's holder, which the relay cannot read" },
  to: { value: 'LINK', summary: "answer somebody's request; with -, the link is asked for" },
  all: { summary: 'also those that have ended' },
  delete: { value: 'ID', summary: 'end this link, and delete what it holds' },
} satisfies Record<string, OptionSpec>;

export type OptionName = keyof typeof OPTIONS;

/** The options that were given, with their parsed values. */
export type Flags = {
  [Name in OptionName]?: (typeof OPTIONS)[Name] extends { parse: unknown }
    ? number
    : (typeof OPTIONS)[Name] extends { isList: true }
      ? string[]
      : (typeof OPTIONS)[Name] extends { value: string }
        ? string
        : (typeof OPTIONS)[Name] extends { canBeOff: true }
          ? boolean
          : true;
};

export function optionNamed(name: string): OptionSpec | undefined {
  return Object.hasOwn(OPTIONS, name) ? OPTIONS[name as OptionName] : undefined;
}

/** piknik takes each of its flags beside any action, so scripts may pass them where they do nothing. */
export const ACCEPTED_EVERYWHERE: OptionName[] = [
  'cid',
  'config',
  'datatimeout',
  'json',
  'maxclients',
  'maxlen',
  'password',
  'quiet',
  'timeout',
];
