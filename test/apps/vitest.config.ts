import { defineConfig } from 'vitest/config';
import { onScratchPostgres, timeLimits } from '../support/suites.js';

export default defineConfig({
  test: { ...onScratchPostgres, ...timeLimits, include: ['test/apps/*.app.ts'], isolate: false, testTimeout: 600_000 },
});
