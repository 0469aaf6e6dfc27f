import { expect, test } from 'vitest';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning({
  sql: `CREATE PROCEDURE twice(n int, OUT result int) LANGUAGE sql AS 'SELECT n * 2';
    CREATE PROCEDURE purge() LANGUAGE sql AS 'DELETE FROM pets';
    CREATE FUNCTION census() RETURNS int LANGUAGE sql AS 'SELECT count(*) FROM pets';
    CREATE AGGREGATE product(int) (SFUNC = int4mul, STYPE = int);
    CREATE AGGREGATE total(int) (SFUNC = int4pl, STYPE = int);`,
  trusted: ['twice', 'product'],
});

test('a trusted procedure is called by its qualified name', async () => {
  await planning.expectRewrite('CALL twice(n => 4, result => NULL)', 'CALL "public".twice(n => 4, result => NULL)', [
    [8],
  ]);
  expect(planning.plan('CALL twice(4, NULL)')).toMatchObject({ command: 'call', runsOpaqueCode: true });
});

test('any other procedure is refused, and so is an untrusted function among the arguments', () => {
  planning.expectRefusal('CALL purge()', { code: '42501' });
  planning.expectRefusal('CALL twice(census(), NULL)', { code: '42501' });
  planning.expectRefusal('CALL nothing()', { code: '42883' });
});

test('an aggregate is trusted by its own name', async () => {
  expect(await planning.rows('SELECT product(id + 2) FROM pets')).toEqual([[3]]);
  planning.expectRefusal('SELECT total(id) FROM pets', { code: '42501' });
});
