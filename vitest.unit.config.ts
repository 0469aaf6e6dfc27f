import { defineConfig } from 'vitest/config';
import { filesWithoutPostgres, projectsFor } from './test/support/suites.js';

export default defineConfig({ test: { projects: projectsFor(filesWithoutPostgres()) } });
