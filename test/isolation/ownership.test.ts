import { describe, expect, test } from 'vitest';
import { emptySchema } from '../../src/catalog/schemas.js';
import { render } from '../../src/isolation/render.js';
import { verified } from '../../src/isolation/verify/verify.js';
import { usePlanning } from '../support/planning.js';

const { plan, scope, expectRefusal } = usePlanning({
  sql: `CREATE TABLE notes (id serial); CREATE TABLE vault (key text); CREATE SCHEMA extra; CREATE TYPE size AS ENUM ('s');
    CREATE FUNCTION one() RETURNS int RETURN 1;`,
  tables: { vault: { kind: 'hidden' } },
  trusted: ['one'],
});
const text = (sql, changes) => render(plan(sql, changes), () => "'7'");

describe("a schema's name that only chose the tenant", () => {
  const labelled = { prefixMeansShared: true };

  test('resolves as a bare name', () => {
    const sql =
      "SELECT tenant_a.pets.id, tenant_a.one(), CAST('s' AS tenant_a.size), tenant_a.lower('A') FROM tenant_a.pets";
    expect(text(sql, labelled)).toBe(
      text(sql.replace('tenant_a.lower', 'lower').replaceAll('tenant_a.', '"public".'), {}),
    );
  });

  test('never reaches Postgres', () => {
    for (const call of ["current_setting('a.b')", "set_config('a.b', '', true)", "nextval('tenant_a.notes_id_seq')"]) {
      expect(text(`SELECT tenant_a.${call}`, labelled)).not.toContain('tenant_a');
    }
    expectRefusal('SELECT 1 OPERATOR(tenant_a.+) 1', { code: '3F000' }, labelled);
  });
});

describe("in a tenant's own database", () => {
  const own = { tenancy: { kind: 'database', hasId: true }, ddl: true };

  test('tables without a rule and sequences are its own, hardened or not', () => {
    const changes = {
      ...own,
      tenancy: { kind: 'database', hasId: false },
      rules: { ...scope().rules, hardened: true },
    };
    expect(text('DELETE FROM notes', changes)).toBe('DELETE FROM "public"."notes"');
    expect(text('TRUNCATE pets', changes)).toBe('TRUNCATE "public"."pets"');
    expect(text("SELECT setval('notes_id_seq', 5)", changes)).toContain('public.notes_id_seq');
    expect(plan('CREATE TABLE extra.t ()', changes).asOwner).toBe(false);
  });

  test('the tenant column is filled if the tenant has an id, in a table that it is still building too', () => {
    expect(text('INSERT INTO pets (id) VALUES (1)', own)).toContain("'7'");
    const defined = new Map(
      plan('CREATE TABLE t (id int, tenant_id int)', own).effects.flatMap(({ entries }) => entries),
    );
    expect(text('INSERT INTO t (id) VALUES (1)', { ...own, defined })).toContain("'7'");
    expect(text('CREATE VIEW v AS TABLE pets', own)).toBe('CREATE VIEW "public"."v" AS TABLE "public"."pets"');
  });

  test.each([
    'DELETE FROM breeds',
    'TABLE vault',
    'ALTER TABLE vault RENAME TO open',
    'CREATE VIEW v AS TABLE vault',
    'DROP SCHEMA public CASCADE',
    'DROP SCHEMA partywall',
    'CREATE SCHEMA tenant_other',
  ])('written rules and reserved schemas hold: %s', (sql) => expectRefusal(sql, { code: '42501' }, own));
});

describe("a schema tenant's DDL", () => {
  const own = { tenancy: { kind: 'schema', hasId: true, schema: emptySchema('tenant_a') }, ddl: true };

  test('runs as the owner under `hardened`, and then calls no trusted function', () => {
    const { rules, catalog } = scope();
    const hardened = { ...own, rules: { ...rules, hardened: true }, catalog: { ...catalog, tenantRole: 'tenants' } };
    expect(plan('CREATE TABLE t (n int DEFAULT one())', hardened).asOwner).toBe(true);
    expect(plan('CREATE TEMP TABLE t ()', hardened).asOwner).toBe(false);
    expectRefusal('CREATE TABLE t AS SELECT one()', { code: '42501' }, hardened);
  });

  test.each([
    'CREATE TABLE t ()',
    'DROP TYPE public.size',
    "COMMENT ON COLUMN public.pets.id IS ''",
    'CREATE TABLE tenant_a.t (id int REFERENCES public.pets)',
    'CREATE SEQUENCE tenant_a.s OWNED BY public.pets.id',
    'CREATE VIEW tenant_a.v AS TABLE public.pets',
    'ALTER TABLE tenant_a.t OWNER TO someone',
  ])('does not pass the verifier as: %s', (sql) => {
    const forged = { ...plan('SELECT 1'), segments: [{ kind: 'added', text: sql, origin: 0 }] };
    expect(verified(forged, scope(own))).toMatchObject({ reason: 'unverified' });
  });
});
