import { defineConfig } from 'vitest/config';
import { allFiles, onScratchPostgres, projectsFor } from './test/support/suites.js';

export default defineConfig({ test: { ...onScratchPostgres, projects: projectsFor(allFiles) } });
