// The licences of the packages whose code is passed on.
import fs from 'node:fs';
import path from 'node:path';

/** The folders of the packages that these files belong to. */
export const packagesOf = (files) => [
  ...new Set(
    files.flatMap((file) => /^node_modules\/(.*node_modules\/)?(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []),
  ),
];

export function licenceOf(folder) {
  const read = (name) => fs.readFileSync(path.join(folder, name), 'utf8');
  const file = fs.readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  const text = file ? read(file) : JSON.parse(read('package.json')).license;
  if (!text) throw new Error(`${folder} states no licence`);
  return `${folder.split('node_modules/').pop()}\n\n${text}`;
}
