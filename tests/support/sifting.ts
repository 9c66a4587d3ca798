import fs from 'node:fs';
import path from 'node:path';
import { sieveFor } from '../../client/files/exclude.js';
import { bytesOf } from '../../client/files/name-bytes.js';
import { walk } from '../../client/files/walk.js';

export function plant(root, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(bytesOf(path.dirname(path.join(root, name))), { recursive: true });
    fs.writeFileSync(bytesOf(path.join(root, name)), bytesOf(content));
  }
}

/** All but the folders that a copy of `source` would hold. */
export function sifted(source, { patterns = [], warn = () => {} } = {}) {
  const sieve = sieveFor({ patterns, gitignore: true, warn, onLeftOut() {} });
  return [...walk([{ source, name: '.' }], { warn, sieve })]
    .filter(({ stats }) => !stats.isDirectory())
    .map(({ name }) => name.slice(2))
    .sort();
}
