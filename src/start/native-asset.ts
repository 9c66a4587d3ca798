// A system loads native code only from a file, so an executable writes its own out.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { replaceFile } from '../../io/replace.js';
import { cacheFolder } from '../paths.js';

export function loadNative(code: Buffer): unknown {
  // The profile is its user's alone, which neither TEMP nor the executable's folder need be.
  const folder =
    process.platform === 'win32' ? path.join(os.userInfo().homedir, 'AppData', 'Local', 'pk') : cacheFolder();
  const file = path.join(folder, `${createHash('sha256').update(code).digest('hex').slice(0, 16)}.node`);
  const isThere = (): boolean => fs.existsSync(file) && fs.readFileSync(file).equals(code);
  if (!isThere()) {
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    try {
      replaceFile(file, code);
    } catch (error) {
      // Another pk may have just written and loaded it, which locks it.
      if (!isThere()) throw error;
    }
  }
  const unit = { exports: {} };
  process.dlopen(unit, file);
  return unit.exports;
}
