import path from 'node:path';
import { isPrivate } from '../../io/address.js';
import {
  describe,
  failure,
  hasReason,
  isSystemRefusal,
  PkError,
  systemCode,
  type ErrorCode,
} from '../../protocol/errors.js';

const SAME_KEYS = 'Keys are made once and copied to every machine';

const NEW_LINK = 'Ask for a new one';

const LOCAL_NETWORK =
  'macOS answers so to a program that lacks the Local Network permission. Allow node, pk or your terminal under System Settings, Privacy & Security, Local Network';

const UNTRUSTED = "Check the relay's certificate. For a private authority, name it in NODE_EXTRA_CA_CERTS";

/** The usual next step after a failure, unless the error has its own. Codes that are absent have it in their messages. */
const ADVICE: Partial<Record<ErrorCode, string>> = {
  'binary-output': 'Redirect it, name a file with -o PATH, or force it with -o -',
  busy: 'Try again in a moment',
  clock: 'Check the clocks of both machines',
  'connection-lost': "Try again. If it repeats, the relay's log gives the reason",
  'cut-off': NEW_LINK,
  deleted: NEW_LINK,
  denied: 'Ask whoever runs the relay for a key with more rights',
  empty: 'Put something there with `pk copy`',
  exists: 'Use -force to replace it',
  expired: 'Send it again. If it should be fresh, check the clocks of both machines',
  handshake: 'Usually the Psk differs: keys are made once and copied to every machine',
  internal: 'This is a fault in pk: please report it',
  interrupted: 'What was written so far is authentic, but not all of it',
  'no-receivers': 'Start `pk pull` on the other machine, then push again. With -wait, either may start first',
  'not-stored': 'Run the copy again',
  spent: 'If that was not you, tell its sender: somebody else has read it',
  spool: 'Set TMPDIR to a folder that you can write in, and that has room',
  revoked: 'Run `pk status` to see who removed it',
  stale: 'Run it again',
  'store-full': 'Free some room with `pk clear`, or give the relay more',
  timeout:
    'Check the network and the other end. -timeout limits connecting, and -datatimeout a stalled transfer',
  unconfirmed: 'Check the other end before you delete the original',
  unsupported: 'Run the same pk on the relay and on every client',
  unverified: `If the keys are right, the relay or the network is at fault. ${SAME_KEYS}`,
  usage: 'See `pk -help`',
  'wrong-key': SAME_KEYS,
};

const MAY_HAVE_MOVED =
  "Check that its machine is awake, and that `pk server` runs there. Its address may have changed: look it up in that machine's network settings, and put it in Connect";

/** The flag, variable or key that each setting came from. `address` is the value of `Connect`, if that is what is used. */
export type Sources = Partial<Record<'connect' | 'channel' | 'keep' | 'cid' | 'address', string>>;

/** A router hands out private addresses, and may hand out another. */
const mayHaveMoved = ({ address = '' }: Sources): boolean =>
  isPrivate(/^\s*(?:\w+:\/\/)?([\d.]+)(?:[:/]|\s*$)/.exec(address)?.[1] ?? '');

function toReach({ reason, cause }: PkError, source: string, sources: Sources): string {
  // These two are OpenSSL's words, for which Node has a dozen codes.
  if (/\bcertificate\b/.test(describe(cause))) return UNTRUSTED;
  if (/alert handshake failure/.test(describe(cause)))
    return 'A relay with -domain answers so until it has its certificate. See its log';
  const status = cause instanceof Error && 'status' in cause ? Number(cause.status) : undefined;
  if (status && [200, 400, 426].includes(status))
    return 'A reverse proxy in front of the relay must pass on the Upgrade and Connection headers. In nginx: proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade';
  if (status && status >= 300 && status < 400)
    return `pk follows no redirect. Give ${source} the address that a browser ends up at, such as its https:// form`;
  if (process.platform === 'darwin' && systemCode(cause) === 'EHOSTUNREACH') return LOCAL_NETWORK;
  if (reason === 'proxy') return `Check the proxy, and that ${source} names the relay`;
  if (['ENOTFOUND', 'EAI_AGAIN'].includes(systemCode(cause) ?? ''))
    return `Check the network, and the host's name in ${source}`;
  if (mayHaveMoved(sources) && !status) return MAY_HAVE_MOVED;
  if (reason === 'websocket')
    return `Check that \`pk server\` runs there, and that ${source} leads to its HttpListen, by https:// or wss:// only if that has TLS. Its Listen is reached as host:port`;
  return `Check that \`pk server\` runs there, and that ${source} names it`;
}

/** In a deleted folder every relative path is "no such file", even one that is to be made. */
function isWorkingFolderGone({ cause }: PkError): boolean {
  if (!isSystemRefusal(cause) || systemCode(cause) !== 'ENOENT') return false;
  if (cause.path === undefined || path.isAbsolute(cause.path)) return false;
  try {
    process.cwd();
    return false;
  } catch {
    return true;
  }
}

function adviceFor(error: PkError, sources: Sources): string | undefined {
  const { connect = 'Connect' } = sources;
  if (isWorkingFolderGone(error)) return 'Change to another working folder: this one has been deleted';
  if (error.advice !== undefined) return error.advice;
  if (hasReason(error, 'device-rights', 'device-only-writes'))
    return 'A new `pk invite` can give it more rights';
  if (error.reason === 'link-expired') return NEW_LINK;
  if (error.code === 'unreachable') return toReach(error, connect, sources);
  if (error.reason === 'no-answer' && mayHaveMoved(sources)) return MAY_HAVE_MOVED;
  if (error.reason === 'not-a-relay')
    return `Check that ${connect} names a pk relay. The port of its page needs http:// or https:// before it`;
  if (error.code === 'protocol') return `Check that ${connect} names a pk or piknik relay`;
  const setting = (['channel', 'keep', 'cid'] as const).find((each) => each === error.reason);
  return setting && sources[setting] ? `Change ${sources[setting]}` : ADVICE[error.code];
}

/** A failure as a person should read it: the cause, then what to do. */
export function explain(error: PkError, sources: Sources = {}): string {
  const advice = adviceFor(error, sources);
  const sentences = advice ? [error.message, advice] : [error.message];
  return sentences.map((sentence) => (/[.?]$/.test(sentence) ? sentence : `${sentence}.`)).join(' ');
}

export function asPkError(cause: unknown): PkError {
  if (cause instanceof PkError) return cause;
  if (systemCode(cause)?.endsWith('MODULE_NOT_FOUND'))
    return failure('internal', 'this installation is incomplete', cause, 'Install pk again');
  if (!isSystemRefusal(cause)) return new PkError('internal', String(cause), { cause });
  return failure('internal', `the system refused ${[cause.syscall, cause.path].join(' ').trim()}`, cause, '');
}
