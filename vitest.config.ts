import { defineConfig } from 'vitest/config';

// The limits only end a test that hangs. No test passes or fails by its speed.
const common = {
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 60_000, interval: 20 } },
  setupFiles: ['tests/support/setup.ts'],
};

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      { test: { ...common, name: 'quick', include: ['tests/**/*.test.ts'], exclude: ['tests/system/**'] } },
      { test: { ...common, name: 'system', include: ['tests/system/**/*.test.ts'] } },
    ],
  },
});
