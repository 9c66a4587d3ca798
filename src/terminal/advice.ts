import { PkError, type ErrorCode } from '../../protocol/errors.js';

const SAME_KEYS = 'Keys are made once and copied to every machine';

const UNTRUSTED = "Check the relay's certificate. For a private authority, name it in NODE_EXTRA_CA_CERTS";

/** The usual next step after a failure, unless the error has its own. Codes that are absent have it in their messages. */
const ADVICE: Partial<Record<ErrorCode, string>> = {
  'binary-output': 'Redirect it, name a file with -o PATH, or force it with -o -',
  busy: 'Try again in a moment',
  clock: 'Check the clocks of both machines',
  'connection-lost': "Try again. If it repeats, the relay's log gives the reason",
  denied: 'Ask whoever runs the relay for a key with more rights',
  empty: 'Put something there with `pk copy`',
  exists: 'Use -force to replace it',
  expired: 'Copy it again. If it should be fresh, check the clocks of both machines',
  handshake: 'Usually the Psk differs: keys are made once and copied to every machine',
  internal: 'This is a fault in pk: please report it',
  interrupted: 'What was written so far is authentic, but not all of it',
  listen: 'Choose another address with -listen',
  'no-receivers': 'Start `pk pull` on the other machine first, or push with -wait',
  'not-stored': 'Run the copy again',
  protocol: 'Check the address in Connect',
  spool: 'Set TMPDIR to a folder with more room',
  'store-full': 'Free some room with `pk clear`, or give the relay more',
  timeout: 'Check the network, or allow more time with -timeout or -datatimeout',
  unconfirmed: 'Check the other end before you delete the original',
  unreachable: 'Check that `pk server` runs there, and that Connect names it',
  unsupported: 'Run the same pk on the relay and on every client',
  unverified: `If the keys are right, the relay or the network is at fault. ${SAME_KEYS}`,
  usage: 'See `pk -help`',
  'wrong-key': SAME_KEYS,
};

/** A failure as a person should read it: the cause, then what to do. */
export function explain(error: PkError): string {
  const isUntrusted = error.code === 'unreachable' && error.message.includes('certificate');
  const advice = error.advice ?? (isUntrusted ? UNTRUSTED : ADVICE[error.code]);
  const sentences = advice ? [error.message, advice] : [error.message];
  return sentences.map((sentence) => (/[.?]$/.test(sentence) ? sentence : `${sentence}.`)).join(' ');
}

export function asPkError(error: unknown): PkError {
  return error instanceof PkError ? error : new PkError('internal', String(error), { cause: error });
}
