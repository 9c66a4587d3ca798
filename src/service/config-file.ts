// Which configuration file a relay's service reads.
import fs from 'node:fs';
import path from 'node:path';
import { addAbortSignal } from 'node:stream';
import { PkError } from '../../protocol/errors.js';
import { configPath, MAX_CONFIG_SIZE } from '../config/file.js';
import { parseConfig } from '../config/parse.js';
import { createConfigFile, prepareConfigFile } from '../config/write.js';
import type { Invocation } from '../invocation.js';
import { findAccount, relayAccount } from './account.js';
import type { OnFailure } from './install.js';

const SYSTEM_FILE = '/etc/pk.toml';

const SEND_AGAIN =
  "If your machine has keys already, send what `grep -E '^(Psk|SignPk) ' ~/.piknik.toml` prints";

async function readInput(signal: AbortSignal): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of addAbortSignal(signal, process.stdin) as AsyncIterable<Buffer>) {
    if ((size += piece.length) > MAX_CONFIG_SIZE)
      throw new PkError('config', 'standard input is over 1 MiB, so it is no configuration file');
    pieces.push(piece);
  }
  if (size === 0) throw new PkError('config', 'no keys came on standard input', { advice: SEND_AGAIN });
  return Buffer.concat(pieces);
}

/** `-config -`. The same keys may come twice, and no others replace them. */
async function keepInput(
  { reporter, signal }: Invocation,
  isSystem: boolean,
  onFailure: OnFailure,
): Promise<string> {
  const file = isSystem ? SYSTEM_FILE : configPath();
  const bytes = await readInput(signal);
  if (parseConfig(bytes, { file: 'standard input' }).encryptSk)
    reporter.warn('these keys can open clips. A relay needs only Psk and SignPk', true);
  if (fs.existsSync(file)) {
    if (bytes.equals(fs.readFileSync(file))) return file;
    throw new PkError('config', `${file} already exists, and its keys are left alone`, {
      advice: 'Leave out `-config -` to use them, or move that file away',
    });
  }
  prepareConfigFile(file);
  const account = isSystem ? relayAccount(onFailure) : undefined;
  createConfigFile(file, bytes);
  onFailure(() => fs.rmSync(file));
  if (account) fs.chownSync(file, account.uid, account.gid);
  return file;
}

/** What `-config` is to say. Under sudo, the home folder is root's, and the keys are likely not there. */
export async function relayFile(
  invocation: Invocation,
  isSystem: boolean,
  onFailure: OnFailure,
): Promise<string | undefined> {
  const { config } = invocation.flags;
  if (config === '-') return keepInput(invocation, isSystem, onFailure);
  if (!isSystem || config || process.env.PK_CONFIG) return config;
  const own = configPath();
  const caller = process.env.SUDO_USER && findAccount(process.env.SUDO_USER);
  const files = [SYSTEM_FILE, own, ...(caller ? [path.join(caller.home, path.basename(own))] : [])];
  return files.find((file) => fs.existsSync(file));
}
