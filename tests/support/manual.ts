// The Markdown of the README and docs/, taken apart.
import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from './sandbox.js';

const FENCE = /^ *```(\w*)\n(.*?)^ *```$/gms;

export const read = (page) => fs.readFileSync(path.join(ROOT, page), 'utf8');

export const blocks = (page) =>
  [...read(page).matchAll(FENCE)].map(([, language, text]) => ({ language, text }));

export const withoutBlocks = (page) => read(page).replace(FENCE, '');

/** Where the links of some Markdown lead, leaving out other sites. */
export const targets = (text) =>
  [...text.replace(/`[^`\n]*`/g, '').matchAll(/\]\(([^)\s]+)\)/g)]
    .map(([, target]) => target)
    .filter((target) => !/^https?:/.test(target));
