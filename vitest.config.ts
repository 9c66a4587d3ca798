import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// The limits only end a test that hangs. No test passes or fails by its speed.
const common = {
  testTimeout: 120_000 + Number(process.env.PROPERTY_SECONDS ?? 0) * 2000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: Number(process.env.POLL_TIMEOUT ?? 60_000), interval: 20 } },
  setupFiles: ['tests/support/setup.ts'],
};

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      { test: { ...common, name: 'quick', include: ['tests/**/*.test.ts'], exclude: ['tests/system/**'] } },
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
        },
      },
      { test: { ...common, name: 'system', include: ['tests/system/**/*.test.ts'] } },
    ],
  },
});
