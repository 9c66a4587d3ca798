// Configuration as text, and as a new file.
import fs from 'node:fs';
import path from 'node:path';
import { toHex } from '../../crypto/bytes.js';
import type { Keys } from '../../crypto/keys.js';
import { syncFolder } from '../../io/file.js';
import { failure, PkError, systemCode } from '../../protocol/errors.js';

export type Block = Record<string, string>;

export function relayKeys({ psk, signPk }: Pick<Keys, 'psk' | 'signPk'>): Block {
  return { Psk: toHex(psk), SignPk: toHex(signPk) };
}

export function clientKeys(keys: Keys): Block {
  return { ...relayKeys(keys), SignSk: toHex(keys.signSk), EncryptSk: toHex(keys.encryptSk) };
}

/** `Name = "value"` lines, with the signs aligned as piknik aligns them. */
export function formatBlock(block: Block): string {
  const width = Math.max(...Object.keys(block).map((name) => name.length));
  return Object.entries(block)
    .map(([name, value]) => `${name.padEnd(width)} = ${JSON.stringify(value)}\n`)
    .join('');
}

/** Writes a file that only its owner can read. It never replaces one, since those keys may be the only copy. */
export async function createConfigFile(file: string, text: string): Promise<void> {
  let created = false;
  try {
    fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
    const fd = fs.openSync(file, 'wx', 0o600);
    created = true;
    try {
      fs.writeFileSync(fd, text);
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
    await syncFolder(path.dirname(file));
  } catch (error) {
    if (created) fs.rmSync(file, { force: true });
    throw systemCode(error) === 'EEXIST'
      ? alreadyExists(file)
      : failure('config', `cannot write ${file}`, error);
  }
}

export function alreadyExists(file: string): PkError {
  return new PkError(
    'config',
    `${file} already exists, and its keys are left alone. Name another file with -config`,
  );
}
