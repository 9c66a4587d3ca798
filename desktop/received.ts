import fs from 'node:fs';
import path from 'node:path';
import type { ClipInfo } from '../client/clip-info.js';
import { extensionOf, sniff } from '../client/media-type.js';
import { component } from '../client/node/files/names.js';
import { KiB } from '../crypto/bytes.js';
import { failure } from '../protocol/errors.js';
import type { Entry } from './clipboard.js';

const KEPT = 20;
const LONGEST_PATH = 16 * KiB;

/** Whether it is the path or address of a file that an agent has saved, which means nothing on another machine. */
export function isReceivedPath({ kind, bytes }: Entry): boolean {
  if (kind !== 'text' || bytes.length > LONGEST_PATH) return false;
  return /^(?:copy\n)?(?:file:|[A-Za-z]:)?(?:[/\\].*)?[/\\]pk[/\\]received[/\\]\d+-\w{6}[/\\][^/\\\n]+\n?$/.test(
    Buffer.from(bytes).toString(),
  );
}

/** Saves a received file, so that it can be pasted as one. Only the newest 20 are kept. Returns its path. */
export function saveReceived(folder: string, { name }: Pick<ClipInfo, 'name'>, bytes: Uint8Array): string {
  try {
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    const earlier = fs
      .readdirSync(folder)
      .filter((entry) => /^\d+-/.test(entry))
      .sort();
    for (const old of earlier.slice(0, 1 - KEPT))
      fs.rmSync(path.join(folder, old), { recursive: true, force: true });
    // The path may be pasted into a shell, so it has no control characters.
    const safe = component(
      path.posix.basename(name ?? `clip${extensionOf(sniff(bytes).type)}`).replace(/\p{Cc}/gu, '_'),
    );
    const file = path.join(fs.mkdtempSync(path.join(folder, `${Date.now()}-`)), safe);
    fs.writeFileSync(file, bytes, { mode: 0o600 });
    return file;
  } catch (error) {
    throw failure('output', `cannot save a received file in ${folder}`, error);
  }
}
