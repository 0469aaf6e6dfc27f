import { expect, test } from 'vitest';
import { emptySchema } from '../../../src/catalog/schemas.js';
import { verified } from '../../../src/isolation/verify/verify.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning({
  sql: 'CREATE TABLE visits (id int, pet_id int REFERENCES pets)',
  tables: { visits: { kind: 'through', columns: ['pet_id'] } },
});

test.each([
  'DELETE FROM public.pets',
  'DELETE FROM pg_temp.scratch',
  'WITH gone AS (DELETE FROM public.pets) SELECT',
  'INSERT INTO public.pets VALUES (3, 8)',
  'TRUNCATE public.pets',
  'DROP TABLE public.pets',
  'SET ROLE postgres',
  "SELECT pg_catalog.query_to_xml('TABLE pets', true, true, '')",
  'DO $$ BEGIN DELETE FROM pets; END $$',
  'CLOSE ALL; DELETE FROM public.pets',
])('no plan may send %s around its statement', (step) => {
  for (const sql of ['SELECT 1', 'DISCARD ALL', 'COPY visits FROM STDIN', 'TRUNCATE visits']) {
    for (const side of ['before', 'after']) {
      expect(verified({ ...planning.plan(sql), [side]: [step] }, planning.scope()).reason, sql).toBe('unverified');
    }
  }
});

test('nor a prepared statement of its own', () => {
  const plan = { ...planning.plan('EXECUTE a'), preparation: 'DELETE FROM pets' };
  expect(verified(plan, planning.scope()).reason).toBe('unverified');
});

test.each([
  ['TABLE public.pets', 'have a result'],
  ['WITH a AS (DELETE FROM public.pets) SELECT', 'could write'],
  ['WITH a AS (UPDATE public.pets SET id = 1) SELECT', 'could write'],
  ['WITH a AS (SELECT FROM tenant_farm.bills FOR KEY SHARE) SELECT', 'name "bills"'],
])('nor %s as its assumptions', (assumptions, found) => {
  expect(verified({ ...planning.plan('TABLE pets'), assumptions }, planning.scope()).detail).toContain(found);
});

function complaintOnceBroken(sql, changes, sound, broken) {
  const plan = planning.plan(sql, changes);
  const edit = (step) => (typeof step === 'string' ? step.replace(sound, broken) : step);
  const [before, after] = [plan.before.map(edit), plan.after.map(edit)];
  expect([before, after]).not.toEqual([plan.before, plan.after]);
  return verified({ ...plan, before, after }, planning.scope(changes)).detail;
}

test.each([
  [/SELECT (.*?)"tenant_id"/, 'SELECT $18', 'may not keep the tenant id'],
  [/"tenant_id", (?=.*SELECT|.*FROM)/g, '', 'may not keep the tenant id'],
  [/FROM "pg_temp"\.\S+/, 'FROM public.pets', 'not staged'],
  [/ORDER BY.*/, 'ON CONFLICT (id) DO UPDATE SET name = NULL', 'not staged'],
  [/DROP TABLE.*/, 'DROP TABLE pg_temp.scratch', 'no need'],
])('a staged COPY is refused once %s becomes %s', (sound, broken, found) => {
  const { catalog, rules } = planning.scope();
  const pets = catalog.schemas.get('public').relations.get('pets');
  const hardenedPets = { ...pets, hardenedBy: { reads: [`${pets.oid}.tenant_id`], shared: false } };
  const schemas = new Map(catalog.schemas).set('public', {
    ...emptySchema('public'),
    relations: new Map([['pets', hardenedPets]]),
  });
  const changes = { catalog: { ...catalog, schemas, tenantRole: 'tenants' }, rules: { ...rules, hardened: true } };
  expect(complaintOnceBroken('COPY pets FROM STDIN', changes, sound, broken)).toContain(found);
});

test.each([
  ['BEGIN', 'BEGIN DELETE FROM pets;'],
  ['pg_catalog, pg_temp', 'public'],
  ['FROM pg_trigger', 'FROM pets'],
  ['pg_my_temp_schema', 'pg_reload_conf'],
  ['WITH RECURSIVE', 'WITH RECURSIVE gone AS (DELETE FROM pg_depend),'],
])('the check before a CASCADE is refused once %s becomes %s', (sound, broken) => {
  const bills = {
    ...planning.scope().catalog.schemas.get('public').relations.get('breeds'),
    schema: 'tenant_a',
    name: 'bills',
  };
  const ownSchema = { ...emptySchema('tenant_a'), relations: new Map([['bills', bills]]) };
  expect(
    complaintOnceBroken(
      'DROP TABLE bills CASCADE',
      { tenancy: { kind: 'schema', hasId: true, schema: ownSchema }, ddl: true },
      sound,
      broken,
    ),
  ).toContain('a block does more');
});
