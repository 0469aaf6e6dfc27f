import { readdirSync, readFileSync } from 'node:fs';
import { posix, sep } from 'node:path';

/** What a test file, or a fixture that it imports, says when it uses the run's Postgres or starts its own. */
const USES_POSTGRES = /inject\('postgres'\)|scratch-postgres\.js|\['demo'|fuzz\/main\.mjs/;

/** A mock needs modules that are not loaded yet, and a statement too deep to parse (54000) wears the parser out. */
const SPOILS_MODULES = /vi\.(mock|doMock|resetModules)\(|'54000'/;

const read = (file: string) => readFileSync(file, 'utf8');

function usesPostgres(file: string, seen = new Set<string>()): boolean {
  if (!file.startsWith('test/') || seen.has(file)) return false;
  seen.add(file);
  const text = read(file);
  const imports = [...text.matchAll(/from '(\.[^']+)\.js';$/gm)];
  return (
    USES_POSTGRES.test(text) || imports.some(([, path]) => usesPostgres(posix.join(file, '..', `${path}.ts`), seen))
  );
}

/** `apps` has its own config, and its own `node_modules`. */
export const allFiles = readdirSync('test', { withFileTypes: true })
  .filter((entry) => entry.isDirectory() && entry.name !== 'apps')
  .flatMap(({ name }) =>
    readdirSync(`test/${name}`, { recursive: true, encoding: 'utf8' })
      .filter((path) => path.endsWith('.test.ts'))
      .map((path) => posix.join('test', name, ...path.split(sep))),
  );

export const filesWithoutPostgres = () => allFiles.filter((file) => !usesPostgres(file));

/** A time limit is there to end a hang, and a busy machine must not trip it. */
export const timeLimits = {
  testTimeout: process.env.CI ? 120_000 : 45_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 15_000 } },
};

/** All files share one Postgres, and its connections. */
export const onScratchPostgres = { globalSetup: ['test/support/global-setup.ts'], maxWorkers: 2 };

/** Loading the source takes longer than most files' tests do, so files share a process where they can. */
export function projectsFor(files: string[]) {
  const spoiling = files.filter((file) => SPOILS_MODULES.test(read(file)));
  const sharing = files.filter((file) => !spoiling.includes(file));
  return [
    { test: { ...timeLimits, name: 'own-process', include: spoiling } },
    { test: { ...timeLimits, name: 'shared-process', include: sharing, isolate: false } },
  ];
}
