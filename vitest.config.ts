import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    // All files share one Postgres, and its connections.
    maxWorkers: 2,
    testTimeout: process.env.CI ? 120_000 : 45_000,
    hookTimeout: 120_000,
    // A time limit is there to end a hang, and a busy machine must not trip it.
    expect: { poll: { timeout: 15_000 } },
  },
});
