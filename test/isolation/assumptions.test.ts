import { expect, test } from 'vitest';
import { usePlanning } from '../support/planning.js';

const planning = usePlanning({
  sql: `CREATE TABLE herds (id int PRIMARY KEY, tenant_id int, name text);
    CREATE TABLE goats (id int PRIMARY KEY, herd int REFERENCES herds);
    CREATE TABLE bells (goat int REFERENCES goats); CREATE VIEW ringing AS TABLE bells;`,
  tables: { goats: { kind: 'through', columns: ['herd'] }, bells: { kind: 'through', columns: ['goat'] } },
});

const pinned = (sql) =>
  [...(planning.plan(sql).assumptions ?? '').matchAll(/'"public"\."(\w+)"'/g)].map(([, name]) => name).sort();

test.each([
  'TABLE ringing',
  'EXPLAIN TABLE bells',
  'INSERT INTO ringing VALUES (1)',
  'WITH gone AS (DELETE FROM bells RETURNING goat) TABLE gone',
  'COPY bells FROM STDIN',
  'TRUNCATE bells',
  'SELECT * INTO TEMP kept FROM bells',
])('%s pins every table that its rewrite names', (sql) => {
  expect(pinned(sql)).toEqual(['bells', 'goats', 'herds']);
});

test.each(['SELECT 1', 'SELECT relname FROM pg_class', 'BEGIN'])('%s assumes nothing', (sql) => {
  expect(planning.plan(sql).assumptions).toBeUndefined();
});
