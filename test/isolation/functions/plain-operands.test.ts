import { expect, test } from 'vitest';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning({
  sql: `CREATE FUNCTION peek(text, int) RETURNS bool LANGUAGE sql AS 'SELECT true';
    CREATE OPERATOR = (LEFTARG = text, RIGHTARG = int, FUNCTION = peek);`,
});

test.each(['id = 1', "p.name = 'Rex'", 'id = id', "'1'::int = id"])(
  'an untrusted namesake of a built-in operator does not stop %s',
  async (condition) => expect(await planning.rows(`SELECT id FROM pets p WHERE ${condition}`)).toEqual([[1]]),
);

test.each([
  'SELECT 1 FROM pets WHERE name = 1',
  'SELECT 1 FROM pets WHERE id = 1 AND name = id',
  'SELECT 1 FROM pets WHERE name = $1',
  'SELECT 1 FROM pets WHERE id OPERATOR(public.=) 1',
  'SELECT 1 FROM pets p (name, b, id) WHERE id = 1',
  'SELECT 1 FROM (SELECT name AS id FROM pets) p WHERE p.id = 1',
  'SELECT (SELECT id = 1 FROM (SELECT name AS id FROM breeds) b) FROM pets',
])('it could be chosen in %s', (sql) => planning.expectRefusal(sql, { reason: 'function' }));
