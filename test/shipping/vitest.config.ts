import { defineConfig } from 'vitest/config';
import { onScratchPostgres, timeLimits } from '../support/suites.js';

export default defineConfig({
  test: { ...onScratchPostgres, ...timeLimits, include: ['test/shipping/*.slow.ts'], testTimeout: 600_000 },
});
