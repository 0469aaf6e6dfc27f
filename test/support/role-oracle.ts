import pg from 'pg';
import { afterAll, beforeAll, expect } from 'vitest';
import { createOracle } from './alone.js';
import { createDatabase } from './postgres.js';
import { startTestProxy } from './proxy.js';

export const MARKER = 'UNSEEN';

const structure = (id: string) => `
  CREATE TABLE pets (id int PRIMARY KEY, tenant_id int DEFAULT ${id}, keeper int, name varchar(20));
  CREATE TABLE visits (id serial PRIMARY KEY, pet_id int REFERENCES pets, reason varchar(20));
  CREATE TABLE doses (visit_id int REFERENCES visits, n int, drug text, PRIMARY KEY (visit_id, n));
  CREATE TABLE remarks (visit_id int, n int, body text, FOREIGN KEY (visit_id, n) REFERENCES doses);
  CREATE TABLE forms (id int PRIMARY KEY, tenant_id int DEFAULT ${id}, title text);
  CREATE TABLE fields (form_id int REFERENCES forms, label text);
  CREATE TABLE breeds (name text);
  CREATE TABLE keepers (id int PRIMARY KEY, tenant_id int DEFAULT ${id}, phone varchar(12), name text);
  CREATE VIEW reasons AS SELECT id, pet_id AS pet, reason FROM visits;
  CREATE VIEW contacts AS SELECT id, phone AS number, name FROM keepers;`;

const COMMON = `
  INSERT INTO pets VALUES (1, 7, 1, 'Rex'), (2, 7, 1, 'Tom');
  INSERT INTO visits VALUES (1, 1, 'limp'), (2, 2, 'cough'); SELECT setval('visits_id_seq', 100);
  INSERT INTO doses VALUES (1, 1, 'rest'); INSERT INTO remarks VALUES (1, 1, 'fine');
  INSERT INTO forms VALUES (1, 7, 'ours'), (2, NULL, 'standard'); INSERT INTO fields VALUES (1, 'a'), (2, 'b');
  INSERT INTO breeds VALUES ('pug');`;

/** Rows of another tenant, or of another keeper in the same one. */
const unseen = (tenant: number) => `
  INSERT INTO pets VALUES (9, ${tenant}, 2, '${MARKER}'), (8, 8, 1, '${MARKER}');
  INSERT INTO visits VALUES (9, 9, '${MARKER}'), (8, NULL, '${MARKER}');`;

const OTHER_TENANT = `
  INSERT INTO doses VALUES (9, 1, '${MARKER}'); INSERT INTO remarks VALUES (9, 1, '${MARKER}');
  INSERT INTO forms VALUES (9, 8, '${MARKER}'); INSERT INTO fields VALUES (9, '${MARKER}');`;

const ALL = ['select', 'insert', 'update', 'delete'];

const SETTINGS = {
  tenants: { elm: { id: 7 }, oak: { id: 8 } },
  tables: {
    visits: { through: 'pet_id' },
    doses: { through: 'visit_id' },
    remarks: { through: ['visit_id', 'n'] },
    forms: { shared: true },
    fields: { through: 'form_id' },
    breeds: { global: true, writers: ['vet'] },
  },
  roles: {
    keeper: {
      pets: { allow: ALL, where: 'keeper = :me AND (:banned IS NULL OR name <> :banned)' },
      visits: { allow: ALL, where: 'EXISTS (SELECT FROM pets p WHERE p.id = pet_id AND keeper = ANY(:team))' },
      keepers: { allow: ALL, hide: ['phone'] },
      forms: { allow: ['select'] },
      fields: { allow: ['insert', 'delete'] },
    },
  },
  logins: {
    vet: { tenant: 'elm' },
    nurse: { tenant: 'elm' },
    kim: { tenant: 'elm', role: 'keeper', attributes: { me: 1, team: '{1}' } },
    stray: { tenant: 'elm', role: 'keeper' },
    reports: { tenants: 'all', cross_tenant: true },
  },
};

/** Tables with role rules behind a proxy, with an oracle that holds only what `login` may see. */
export function useRoleOracle(login: 'nurse' | 'kim') {
  const oracle = {} as Awaited<ReturnType<typeof openRoleOracle>>;
  beforeAll(async () => {
    Object.assign(oracle, await openRoleOracle(login));
  });
  afterAll(() => oracle.close?.());
  return oracle;
}

async function openRoleOracle(login: string) {
  const [database, lonely] = [await createDatabase(structure('NULL')), await createDatabase(structure('7'))];
  const proxy = await startTestProxy(database, SETTINGS);
  const inspectors = [
    new pg.Client(database.superuserUrl).on('error', () => {}),
    new pg.Client(lonely.superuserUrl).on('error', () => {}),
  ];
  await Promise.all(inspectors.map((inspector) => inspector.connect()));
  const client = await proxy.connect(login);
  const shared = { client, inspector: inspectors[0], rows: COMMON + unseen(login === 'kim' ? 7 : 8) + OTHER_TENANT };
  const oracle = await createOracle(
    { shared, alone: { client: lonely.owner, inspector: inspectors[1], rows: COMMON } },
    MARKER,
  );

  /** The statement answers as it would if the keepers had no phones. */
  async function expectPhoneless(text: string) {
    const replies = [];
    for (const [side, inspector, phone] of [
      [client, inspectors[0], MARKER],
      [lonely.owner, inspectors[1], null],
    ]) {
      await inspector.query(`INSERT INTO keepers VALUES (1, 7, $1, 'Kim'), (2, 7, $1, 'Lee')`, [phone]);
      const { rows, fields, rowCount, message } = await side.query({ text, rowMode: 'array' }).catch((error) => error);
      const names = (await inspector.query('DELETE FROM keepers RETURNING name')).rows.map(({ name }) => name).sort();
      replies.push({
        rows,
        rowCount,
        message,
        names,
        fields: fields?.map((field) => [field.name, field.dataTypeModifier]),
      });
    }
    expect(replies[0]).toEqual({ ...replies[1], message: undefined });
  }

  async function close() {
    await proxy.close();
    await Promise.all(inspectors.map((inspector) => inspector.end()));
    await Promise.all([database.drop(), lonely.drop()]);
  }
  const version = Number.parseInt((await lonely.owner.query('SHOW server_version')).rows[0].server_version, 10);
  return { ...oracle, expectPhoneless, client, proxy, version, close };
}
