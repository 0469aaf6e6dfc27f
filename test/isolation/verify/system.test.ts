import { expect, test } from 'vitest';
import { verified } from '../../../src/isolation/verify/verify.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning();

function verdict(text) {
  const segments = [{ kind: 'added', text, origin: 0 }];
  return verified({ ...planning.plan('SELECT 1'), segments }, planning.scope()).reason ?? 'proven';
}

test.each([
  ['SELECT nspname FROM pg_namespace', "'tenant_'", "'other_'"],
  ['SELECT relname FROM pg_class c', 'relnamespace', 'relowner'],
  ['SELECT table_name FROM information_schema.tables', 'starts_with', 'texteq'],
  ['SELECT mode FROM pg_locks', 'pg_backend_pid()', 'pg_trigger_depth()'],
  ['SELECT datname FROM pg_database', 'current_database', 'current_schema'],
  ['SELECT query FROM pg_stat_activity', 'false', 'true'],
])('the rewrite of %s is proven, but not with %s turned into %s', (sql, sound, broken) => {
  const rewrite = planning.rewritten(sql);
  expect(verdict(rewrite)).toBe('proven');
  expect(verdict(rewrite.replaceAll(sound, broken))).toBe('unverified');
});

test.each(['pg_class', 'pg_stats', 'pg_authid', 'pg_locks', 'pg_cursors', 'pg_prepared_statements'])(
  'a bare read of %s is refused',
  (name) => {
    expect(verdict(`TABLE pg_catalog.${name}`)).toBe('unverified');
  },
);
