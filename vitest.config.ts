import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// The limits only end a test that hangs. No test passes or fails by its speed.
const common = {
  testTimeout: 120_000 + Number(process.env.PROPERTY_SECONDS ?? 0) * 2000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: Number(process.env.POLL_TIMEOUT ?? 60_000), interval: 20 } },
  setupFiles: ['tests/support/setup.ts'],
};

// A slow test needs only Node, but starts processes by the hundred.
const SYSTEM = ['tests/system/**/*.test.ts', 'tests/**/*.slow.test.ts'];

// Quick tests share their processes, since loading the source for each file would take a sixth of the run.
// A file that mocks anything gets one of its own.
const MOCKING = fs
  .readdirSync(new URL('tests', import.meta.url), { recursive: true })
  .map((name) => `tests/${name}`.replaceAll('\\', '/'))
  .filter((file) => file.endsWith('.test.ts'))
  .filter((file) => /\bvi\./.test(fs.readFileSync(new URL(file, import.meta.url), 'utf8')));

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      {
        test: {
          ...common,
          name: 'quick',
          include: ['tests/**/*.test.ts'],
          exclude: [...SYSTEM, ...MOCKING],
          isolate: false,
        },
      },
      { test: { ...common, name: 'quick, with mocks', include: MOCKING, exclude: SYSTEM } },
      {
        resolve: {
          alias: [
            {
              find: /^.*\/primitives\.js$/,
              replacement: fileURLToPath(new URL('crypto/primitives.browser.ts', import.meta.url)),
            },
          ],
        },
        test: {
          ...common,
          name: 'quick, on browser primitives',
          include: ['tests/crypto/*.test.ts', 'tests/protocol/*-vectors.test.ts'],
          isolate: false,
        },
      },
      { test: { ...common, name: 'system', include: SYSTEM } },
    ],
  },
});
