import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { noCircles } from './scripts/no-circles.js';

/** Each layer, and the layers that it may import. docs/architecture.md gives the reasons. */
const LAYERS = {
  crypto: [],
  protocol: ['crypto'],
  io: ['protocol', 'crypto'],
  server: ['io', 'protocol', 'crypto'],
  client: ['io', 'protocol', 'crypto'],
  desktop: ['client', 'io', 'protocol', 'crypto'],
  web: ['client', 'io', 'protocol', 'crypto'],
  src: ['desktop', 'client', 'server', 'io', 'protocol', 'crypto'],
};

/** Each may import only those before it. */
const CLIENT_FOLDERS = 'connection compression clips direct paths streams devices links files node'.split(
  ' ',
);

const NO_NODE = { regex: '^node:', message: 'This code also runs in browsers.' };
const NO_NODE_PARTS = {
  regex: '\\/(node|files)\\/|\\/io\\/(?!deadline)',
  message: 'This code also runs in browsers.',
};
/** These need nothing of Node's but its Buffer, which the page's build supplies. */
const NO_NODE_PARTS_BUT_TAR = {
  ...NO_NODE_PARTS,
  regex: '\\/node\\/|\\/files\\/(?!(tar-reader|tar-writer|names)\\.js)|\\/io\\/(?!deadline)',
};
const NO_OPENING = {
  regex: '\\/sealing\\/|\\/crypto\\/(keys|xchacha)',
  message: 'The relay imports nothing that decrypts content.',
};

function importRule(files, layer, ...more) {
  const barred = Object.keys(LAYERS).filter((other) => other !== layer && !LAYERS[layer].includes(other));
  const direction = {
    regex: `^(\\.\\.\\/)+(${barred.join('|')})\\/`,
    message: `${layer}/ may not import that layer.`,
  };
  const patterns = [direction, ...more];
  const dynamic = patterns.map(({ regex, message }) => ({
    selector: `ImportExpression[source.value=/${regex.replaceAll('\\/', '\\u002f')}/]`,
    message,
  }));
  return {
    files: [files],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-syntax': ['error', ...dynamic],
    },
  };
}

export default defineConfig(
  { ignores: ['dist/', 'release', '.demo/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['tests/**/*.ts', '*.ts'], extends: [tseslint.configs.recommended] },
  {
    files: Object.keys(LAYERS).map((layer) => `${layer}/**/*.ts`),
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { pk: { rules: { 'no-circles': noCircles } } },
    rules: {
      'pk/no-circles': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  importRule('crypto/**', 'crypto', NO_NODE),
  importRule('crypto/primitives.ts', 'crypto'),
  importRule('protocol/**', 'protocol', NO_NODE),
  importRule('io/**', 'io'),
  importRule('server/**', 'server', NO_OPENING),
  importRule('client/**', 'client', NO_NODE, NO_NODE_PARTS),
  ...CLIENT_FOLDERS.map((folder, index) =>
    importRule(
      `client/${folder}/**`,
      'client',
      ...(['files', 'node'].includes(folder) ? [] : [NO_NODE, NO_NODE_PARTS]),
      {
        regex: `^\\.\\.\\/(${[...CLIENT_FOLDERS.slice(index + 1), 'client', 'link-client'].join('|')})(\\/|\\.js)`,
        message: `client/${folder}/ may import only the folders before it.`,
      },
    ),
  ),
  importRule('desktop/**', 'desktop'),
  importRule('web/**', 'web', NO_NODE, NO_NODE_PARTS_BUT_TAR),
  importRule('src/**', 'src'),
);
