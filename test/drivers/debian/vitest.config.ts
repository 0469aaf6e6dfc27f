import { defineConfig } from 'vitest/config';
import { onScratchPostgres, timeLimits } from '../../support/suites.js';

export default defineConfig({
  test: { ...onScratchPostgres, ...timeLimits, include: ['test/drivers/debian/*.matrix.ts'], testTimeout: 60_000 },
});
