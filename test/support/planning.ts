import pg from 'pg';
import { afterAll, beforeAll, expect } from 'vitest';
import { readCatalog } from '../../src/catalog/read-catalog.js';
import { planText } from '../../src/isolation/plan-text.js';
import { render } from '../../src/isolation/render.js';
import { loadParser } from '../../src/sql/parser.js';
import { quoteLiteral } from '../../src/sql/quote.js';
import { createDatabase } from './postgres.js';

const PETS = `
  CREATE TABLE pets (id int PRIMARY KEY, tenant_id int, name text);
  CREATE TABLE breeds (name text);
  INSERT INTO pets VALUES (1, 7, 'Rex'), (2, 8, 'THEIRS');
  INSERT INTO breeds VALUES ('pug');`;

interface PlanningOptions {
  /** Run as the owner, after `pets` (filtered) and `breeds` (global) are made. */
  readonly sql?: string;
  readonly asSuperuser?: string;
  readonly tables?: object;
  readonly trusted?: string[];
}

/** The planner on a real database's catalog, with no proxy between. The tenant's id is 7 unless a call says otherwise. */
export function usePlanning({ sql = '', asSuperuser, tables = {}, trusted = [] }: PlanningOptions = {}) {
  let database;
  let base;
  beforeAll(async () => {
    await loadParser();
    database = await createDatabase(PETS + sql);
    if (asSuperuser) {
      const superuser = new pg.Client(database.superuserUrl).on('error', () => {});
      await superuser.connect();
      await superuser.query(asSuperuser).finally(() => superuser.end());
    }
    const rules = {
      tenantColumn: 'tenant_id',
      schemaPrefix: 'tenant_',
      sharedSchemas: ['public'],
      tables: new Map(Object.entries({ breeds: { kind: 'global' }, ...tables })),
      trustedFunctions: new Set(trusted),
    };
    const catalog = await readCatalog(database.owner, 'tenant_');
    base = { catalog, rules, tenancy: { kind: 'shared', hasId: true }, searchPath: ['public'] };
  });
  afterAll(() => database?.drop());

  const scope = (changes = {}) => ({ ...base, ...changes });
  const outcome = (text, changes?) => planText(text, scope(changes));

  function plan(text, changes?) {
    const result = outcome(text, changes);
    expect(result, `${text}\n${result.message} ${result.detail}`).toHaveProperty('kind', 'plan');
    return result;
  }

  /** A held setting reads as its own name. */
  const rewritten = (text, id = '7') =>
    render(plan(text), ({ value }) => quoteLiteral(value.kind === 'setting' ? `<${value.name}>` : id));

  const rows = async (text, values = [], id = '7') => rowsAsWritten(rewritten(text, id), values);

  /** Runs the text, then undoes it. */
  async function rowsAsWritten(text, values = []) {
    const query = { text, values, rowMode: 'array' };
    await database.owner.query('BEGIN');
    try {
      return (await database.owner.query(query)).rows;
    } finally {
      await database.owner.query('ROLLBACK');
    }
  }

  return {
    scope,
    outcome,
    plan,
    rewritten,
    rows,
    rowsAsWritten,
    async expectRewrite(text, expectedText, expectedRows, values?) {
      expect(rewritten(text)).toBe(expectedText);
      expect(await rows(text, values)).toEqual(expectedRows);
    },
    expectRefusal(text, refusal, changes?) {
      expect(outcome(text, changes), text).toMatchObject({ kind: 'refusal', ...refusal });
    },
  };
}
