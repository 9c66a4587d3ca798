// Checks and defaults that a client and a relay share.
import { fromHex } from '../../crypto/bytes.js';
import { KEY_SIZE } from '../../crypto/primitives.js';
import { DEFAULT_PORT, parseAddress, type Address } from '../../io/address.js';
import { TRANSFER_DEFAULTS } from '../../protocol/defaults.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Config, Key } from './config.js';
import { inFile } from './parse.js';

/** Of a device, or of an access entry. */
export const MAX_NAME = 64;

export function configError(problem: string): PkError {
  return new PkError('config', problem);
}

/**
 * Runs `check`, and puts the file's name before whatever fault it finds in the configuration.
 * A fault of the environment comes with its own advice, and is not laid on the file.
 */
export function checking<Result>({ file }: Config, check: () => Result): Result {
  try {
    return check();
  } catch (error) {
    throw hasCode(error, 'config') && error.advice === undefined
      ? configError(inFile(file, error.message))
      : error;
  }
}

export function isUnset(key: Key | undefined): key is '' | undefined {
  return key === undefined || (typeof key === 'string' && key.trim() === '');
}

export function decodeKey(key: Key | undefined, name: string, sizes = [KEY_SIZE]): Uint8Array {
  const mend = 'Copy the whole line from a machine where it works';
  if (isUnset(key)) throw configError(`${name} is missing. ${mend}`);
  if (typeof key !== 'string') {
    if (!sizes.includes(key.length))
      throw configError(`${name} has ${key.length} bytes, and needs ${KEY_SIZE}`);
    return key;
  }
  const hex = key.trim();
  if (!/^[\da-fA-F]*$/.test(hex))
    throw configError(`${name} has a character that is not a hex digit. ${mend}`);
  if (!sizes.includes(hex.length / 2)) {
    throw configError(`${name} has ${hex.length} hex digits, and needs ${2 * KEY_SIZE}. ${mend}`);
  }
  return fromHex(hex);
}

/** The relay's own address: a port alone is on every interface. */
export function listenAddress(text: string, source: string, port = DEFAULT_PORT): Address {
  return parseAddress(text, source, { host: '0.0.0.0', port });
}

/** The page's address has no usual port, so a host alone will not do. */
export function httpAddress(text: string, source: string): Address {
  return parseAddress(text, source, { host: '0.0.0.0' });
}

const HOST_NAME = /^(?=.{1,253}$)(?:(?!-)[a-z\d-]{1,63}(?<!-)\.)+[a-z][a-z\d-]{0,61}[a-z\d]$/;

/** As a certificate has it: in lower case and ASCII, with no dot at the end. */
export function domainName(text: string, source: string): string {
  const given = text.trim();
  const host = /[\s/\\:@?#%]/.test(given) ? undefined : URL.parse(`https://${given}`)?.hostname;
  const name = host?.replace(/\.$/, '') ?? '';
  if (HOST_NAME.test(name)) return name;
  throw configError(
    `${source} must be a full host name, as in relay.example.org: no IP address, https://, port or *`,
  );
}

/** `value`, unless it is unset or 0. */
export function positive(value: number | undefined, name: string, fallback: number): number {
  if (value !== undefined && !(value >= 0)) throw configError(`${name} must be a number, 0 or more`);
  return value || fallback;
}

/** As `positive`, for a value in seconds. The result and `fallback` are milliseconds. */
export function duration(seconds: number | undefined, name: string, fallback: number): number {
  return positive(seconds, name, 0) * SECOND || fallback;
}

export function transferLimits(config: Config): typeof TRANSFER_DEFAULTS {
  const { timeout, dataTimeout, maxStreamBytes, maxStreamDuration } = TRANSFER_DEFAULTS;
  return {
    timeout: duration(config.timeout, 'Timeout', timeout),
    dataTimeout: duration(config.dataTimeout, 'DataTimeout', dataTimeout),
    maxStreamBytes: positive(config.maxStreamBytes, 'MaxStreamBytes', maxStreamBytes),
    maxStreamDuration: duration(config.maxStreamDuration, 'MaxStreamDuration', maxStreamDuration),
  };
}
