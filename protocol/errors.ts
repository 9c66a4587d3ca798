/** Why an operation failed. The codes are stable; docs/json.md describes each. */
export type ErrorCode =
  | 'aborted'
  | 'binary-output'
  | 'busy'
  | 'clipboard'
  | 'clock'
  | 'code'
  | 'config'
  | 'connection-lost'
  | 'cut-off'
  | 'deleted'
  | 'denied'
  | 'empty'
  | 'exists'
  | 'expired'
  | 'forked'
  | 'handshake'
  | 'input'
  | 'internal'
  | 'interrupted'
  | 'invalid'
  | 'limit'
  | 'link'
  | 'listen'
  | 'no-receivers'
  | 'not-stored'
  | 'output'
  | 'password'
  | 'protocol'
  | 'refused'
  | 'revoked'
  | 'service'
  | 'spent'
  | 'spool'
  | 'stale'
  | 'store'
  | 'store-full'
  | 'timeout'
  | 'too-large'
  | 'unconfirmed'
  | 'unreachable'
  | 'unsupported'
  | 'unverified'
  | 'usage'
  | 'wrong-key';

/** @internal A finer cause than the code, for whoever must tell two failures of one code apart. Nobody reads the message for that. */
export type Reason =
  // The setting whose value is at fault.
  | 'channel'
  | 'keep'
  | 'cid'
  // The way by which the relay could not be reached.
  | 'proxy'
  | 'websocket'
  | 'no-answer'
  | 'not-a-relay'
  | 'no-invitation'
  /** The relay has not proved the key that a device pins. */
  | 'another-relay'
  | 'no-configuration'
  | 'no-home'
  | 'unknown-message'
  | 'link-expired'
  | 'pusher-revoked'
  | 'device-rights'
  | 'device-only-writes'
  | 'key-only-writes';

export interface PkErrorOptions extends ErrorOptions {
  /** @internal */
  reason?: Reason;
  /** The command's next step, in place of the usual one for the code. Empty if the message gives it, or there is none. */
  advice?: string;
}

/** Every failure of pk. The message names the cause, and holds no secret. */
export class PkError extends Error {
  override readonly name = 'PkError';
  readonly code: ErrorCode;
  readonly advice?: string;
  /** @internal */
  declare readonly reason?: Reason;

  constructor(code: ErrorCode, message: string, options?: PkErrorOptions) {
    super(message, options);
    this.code = code;
    this.advice = options?.advice;
    if (options?.reason) Object.defineProperty(this, 'reason', { value: options.reason });
  }

  /** By name, because each of the command's bundles has a copy of this class. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return value instanceof Error && value.name === 'PkError';
  }
}

export const connectionClosed = (): PkError => new PkError('connection-lost', 'the connection was closed');

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is PkError {
  return error instanceof PkError && codes.includes(error.code);
}

/** @internal */
export function hasReason(error: unknown, ...reasons: Reason[]): boolean {
  return error instanceof PkError && reasons.some((reason) => reason === error.reason);
}

const SYSTEM_ERRORS: Record<string, string> = {
  EACCES: 'permission denied',
  EADDRINUSE: 'the address is in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  EAFNOSUPPORT: 'this machine has no addresses of that kind',
  EAI_AGAIN: 'the name could not be looked up',
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  EDQUOT: 'the disk quota is used up',
  EEXIST: 'it already exists',
  EFBIG: 'the file is too large for this system',
  EHOSTUNREACH: 'no route to the host',
  EIO: 'input/output error',
  EISDIR: 'it is a folder',
  ELOOP: 'too many symbolic links',
  EMFILE: 'too many open files',
  ENAMETOOLONG: 'the name is too long',
  ENETUNREACH: 'the network is unreachable',
  ENFILE: 'the system has too many open files',
  ENOENT: 'no such file or folder',
  ENOMEM: 'there is not enough memory',
  ENOSPC: 'no space left on the device',
  ENOTDIR: 'not a folder',
  ENOTFOUND: 'no such host',
  EPERM: 'operation not permitted',
  EPIPE: 'the other end is closed',
  EROFS: 'the file system is read-only',
  ETIMEDOUT: 'timed out',
};

/** The `ENOENT`-style code of an operating system's error. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** Whether a system call failed for a reason that lies in the machine, and not in how it was made. */
export function isSystemRefusal(error: unknown): error is Error & { syscall: string; path?: string } {
  return (
    error instanceof Error && 'syscall' in error && Object.hasOwn(SYSTEM_ERRORS, systemCode(error) ?? '')
  );
}

export function describe(error: unknown): string {
  if (isSystemRefusal(error) && error.syscall === 'uv_cwd' && systemCode(error) === 'ENOENT')
    return 'the working folder has been deleted';
  // Node gives one of these, with no message, when every address of a name has failed.
  if (error instanceof AggregateError) return describe(error.errors[0]);
  // OpenSSL's message is a line of its error stack.
  if (error instanceof Error && 'library' in error && 'reason' in error) return String(error.reason);
  return SYSTEM_ERRORS[systemCode(error) ?? ''] ?? (error instanceof Error ? error.message : String(error));
}

/** Names what was being done when `cause` struck. A `PkError` already says so, and passes through. */
export function failure(code: ErrorCode, doing: string, cause: unknown, advice?: string): PkError {
  return cause instanceof PkError
    ? cause
    : new PkError(code, `${doing}: ${describe(cause)}`, { cause, advice });
}
