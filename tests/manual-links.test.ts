import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { read, targets, withoutBlocks } from './support/manual.js';
import { ROOT } from './support/sandbox.js';

const SOURCES = 'bench client crypto desktop io protocol scripts server src tests web'.split(' ');

const filesIn = (folder, pattern) =>
  fs
    .readdirSync(path.join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => pattern.test(name))
    .map((name) => path.posix.join(folder, name));

const docs = filesIn('docs', /\.md$/);

/** As GitHub makes them from the headings. */
const anchors = (page) =>
  [...withoutBlocks(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );

function leadsSomewhere(from, target) {
  const [name, anchor] = target.split('#');
  const file = name ? path.join(path.dirname(from), name) : from;
  return fs.existsSync(path.join(ROOT, file)) && (anchor === undefined || anchors(file).includes(anchor));
}

test.each(['README.md', ...docs])('every link and anchor of %s leads somewhere', (page) => {
  expect(targets(withoutBlocks(page)).filter((target) => !leadsSomewhere(page, target))).toEqual([]);
});

test('the README leads to every page', () => {
  expect(targets(withoutBlocks('README.md'))).toEqual(expect.arrayContaining(docs));
});

test('every page that a comment, message or test names is there', () => {
  const files = ['Dockerfile', 'compose.yaml', 'eslint.config.js'].concat(
    SOURCES.flatMap((folder) => filesIn(folder, /\.(ts|c?js|html)$/)),
  );
  const named = files.flatMap((file) =>
    [...read(file).matchAll(/(?:"([^"\n]+)" in )?(docs\/[\w-]+\.md(?:#[\w-]+)?)/g)].map(
      ([, heading, target]) => ({ file, heading, target }),
    ),
  );
  expect(named).not.toEqual([]);
  const isThere = ({ heading, target }) =>
    leadsSomewhere('README.md', target) && (!heading || read(target).includes(`# ${heading}\n`));
  expect(named.filter((mention) => !isThere(mention))).toEqual([]);
});
