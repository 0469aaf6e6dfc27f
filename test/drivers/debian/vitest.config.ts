import { defineConfig } from 'vitest/config';
import main from '../../../vitest.config.js';

export default defineConfig({
  test: { ...main.test, include: ['test/drivers/debian/*.matrix.ts'], testTimeout: 60_000 },
});
