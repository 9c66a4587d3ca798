// Configuration as text, and as a new file.
import fs from 'node:fs';
import path from 'node:path';
import { toHex } from '../../crypto/bytes.js';
import { keyId, type Keys } from '../../crypto/keys.js';
import { equal } from '../../crypto/primitives.js';
import { replaceFile } from '../../io/replace.js';
import { failure, PkError, systemCode } from '../../protocol/errors.js';
import { escapeText } from '../terminal/escape.js';
import { NAME_ANOTHER } from './file.js';

export type Block = Record<string, string | string[] | bigint | boolean | undefined>;

/** A reader has no `signSk`. */
type DeviceKeys = Omit<Keys, 'signSk'> & { signSk?: Uint8Array; keyId?: Uint8Array };

export function relayKeys({ psk, signPk }: Pick<Keys, 'psk' | 'signPk'>): Block {
  return { Psk: toHex(psk), SignPk: toHex(signPk) };
}

export function clientKeys({ signSk, encryptSk, keyId: id, ...keys }: DeviceKeys): Block {
  const explicit = id && !equal(id, keyId(encryptSk)) ? Buffer.from(id).readBigUInt64LE() : undefined;
  return {
    ...relayKeys(keys),
    SignSk: signSk && toHex(signSk),
    EncryptSk: toHex(encryptSk),
    EncryptSkID: explicit,
  };
}

/** `Name = "value"` lines, with the signs aligned as piknik aligns them. */
export function formatBlock(block: Block): string {
  const entries = Object.entries(block).filter(([, value]) => value !== undefined);
  const width = Math.max(...entries.map(([name]) => name.length));
  return entries
    .map(
      ([name, value]) =>
        `${name.padEnd(width)} = ${typeof value === 'bigint' ? value : escapeText(JSON.stringify(value))}\n`,
    )
    .join('');
}

export function clientFile(keys: DeviceKeys, settings: Block): string {
  return `# pk: whoever holds these keys can read your clips.\n${formatBlock({ ...settings, ...clientKeys(keys) })}`;
}

const cannotWrite = (file: string, cause: unknown): PkError =>
  failure('config', `cannot write ${file}`, cause, `Mend that, or ${NAME_ANOTHER}`);

/** Makes the file's folder, and finds whatever would stop `createConfigFile`, before a code or a password is spent. */
export function prepareConfigFile(file: string, mayExist = false): void {
  const folder = path.dirname(file);
  try {
    if (fs.lstatSync(file, { throwIfNoEntry: false }) && !mayExist) throw alreadyExists(file);
    // If the working folder has gone, this says so.
    path.resolve(folder);
  } catch (error) {
    throw cannotWrite(file, error);
  }
  try {
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    fs.accessSync(folder, fs.constants.W_OK);
  } catch (error) {
    throw cannotWrite(fs.existsSync(folder) ? file : `${file}, whose folder does not exist`, error);
  }
}

/** Writes a file that only its owner can read. It never replaces one, since those keys may be the only copy. */
export function createConfigFile(file: string, text: string | Uint8Array): void {
  try {
    replaceFile(file, text, { isNew: true });
  } catch (error) {
    throw systemCode(error) === 'EEXIST' ? alreadyExists(file) : cannotWrite(file, error);
  }
}

function alreadyExists(file: string): PkError {
  return new PkError(
    'config',
    `${file} already exists, and its keys are left alone. Name another file with -config`,
  );
}
