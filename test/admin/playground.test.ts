import { afterAll, beforeAll, expect, test } from 'vitest';
import { explainAs } from '../../src/admin/explain/explain-as.js';
import { withRegistry } from '../../src/tenants/registry.js';
import { createCertificate } from '../support/certificates.js';
import { useProxiedDatabase } from '../support/proxied-database.js';

const certificate = await createCertificate();
afterAll(certificate.remove);

const proxied = useProxiedDatabase({
  admin_token: 'key',
  tls: certificate.files,
  tenants: { baker: { id: 1 }, Florist: { id: 2 }, tailor: { isolation: 'schema' }, idler: { id: 3 } },
  logins: {
    baker: { tenant: 'baker' },
    idler: { tenant: 'idler' },
    app: { tenants: 'all' },
    few: { tenants: ['baker', 'tailor'] },
    named: { tenants: 'all', choose_by: ['host', 'database'] },
  },
});

const post = (path, body) =>
  fetch(`http://127.0.0.1:${proxied.proxy.httpPort}${path}`, {
    method: 'POST',
    headers: { authorization: 'Bearer key' },
    body: body && JSON.stringify(body),
  });

let tenants;
beforeAll(async () => {
  expect((await post('/tenants/idler/suspend')).status).toBe(200);
  tenants = await withRegistry(proxied.proxy.config, (registry) => registry.list());
});

const CONNECTIONS = {
  user: (tenant, login) => ({ user: `${login}.${tenant}` }),
  database: (tenant) => ({ database: tenant }),
  host: (tenant) => ({ ssl: { ca: certificate.cert, servername: `${tenant}.db.test` } }),
  setting: (tenant) => ({ options: `-c partywall.tenant=${tenant}` }),
  search_path: (tenant) => ({ options: `-c search_path=tenant_${tenant},public` }),
};

const errorOf = ({ code, message, detail, hint }) => ({ code, message, detail, hint });

/** The error, or the rows of the last statement. */
async function askProxy({ login, tenant, by, sql }) {
  let client;
  try {
    client = await proxied.proxy.connect(login, by && CONNECTIONS[by](tenant, login));
    return [await client.query(sql)].flat().at(-1).rows;
  } catch (error) {
    return errorOf(error);
  } finally {
    await client?.end();
  }
}

async function outcomeOf(explanations) {
  const { refusal, sent } = explanations.at(-1);
  return refusal ? errorOf(refusal) : [await proxied.database.owner.query(sent.join(';'))].flat().at(-1).rows;
}

const READ = 'SELECT name FROM goods';
const [BREAD, ROSE, SUIT] = ['bread', 'FOREIGN rose', 'FOREIGN suit'].map((name) => [{ name }]);
const refused = (text, code = '42501') => ({ code, message: expect.stringContaining(text) });
const NO_TENANT = { code: '42501', hint: expect.stringContaining('Choose a tenant') };

async function expectSameAnswer({ login, ...question }, expected) {
  const { config } = proxied.proxy;
  const lookUp = (wanted) => tenants.filter(({ name }) => name.toLowerCase() === wanted.toLowerCase());
  const explained = await explainAs(config, lookUp, { ...question, login: config.logins.get(login) }, question.sql);
  const live = await askProxy({ login, ...question });
  expect(live).toMatchObject(expected);
  expect(await outcomeOf(explained)).toEqual(live);
}

test.each([
  ['app', 'user', 'Florist', ROSE],
  ['app', 'setting', 'tailor', SUIT],
  ['app', 'search_path', 'baker', BREAD],
  ['named', 'host', 'florist', ROSE],
  ['named', 'database', 'tailor', SUIT],
  ['app', 'host', 'baker', NO_TENANT],
  ['named', 'user', 'baker', refused('cannot choose a tenant by user', '28000')],
  ['named', 'database', 'nobody', refused('cannot choose tenant', '28000')],
  ['few', 'user', 'Florist', refused('cannot choose tenant', '28000')],
  ['baker', 'setting', 'tailor', refused('cannot choose tenant', '28000')],
  ['app', 'user', 'idler', refused('is suspended', '28000')],
])('%s naming its tenant by %s, as %s, gets the same answer from both', (login, by, tenant, expected) =>
  expectSameAnswer({ login, by, tenant, sql: READ }, expected),
);

test.each([
  ['baker', READ, BREAD],
  ['idler', READ, refused('is suspended', '28000')],
  ['app', READ, NO_TENANT],
  ['app', `SET partywall.tenant = 'baker'; ${READ}`, BREAD],
  ['app', `SELECT set_config('partywall.tenant', 'tailor', false); ${READ}`, SUIT],
  ['app', `BEGIN; SET LOCAL partywall.tenant = 'Florist'; ${READ}`, ROSE],
  ['app', `BEGIN; SET LOCAL partywall.tenant = 'baker'; COMMIT; ${READ}`, NO_TENANT],
  ['app', `SET partywall.tenant = 'baker'; RESET partywall.tenant; ${READ}`, NO_TENANT],
  ['app', `SET partywall.tenant = 'baker'; ${READ} /* partywall_tenant='tailor' */`, SUIT],
  ['app', `SET search_path = tenant_tailor; ${READ}`, SUIT],
  ['app', 'SELECT name FROM tenant_baker.goods', BREAD],
  ['app', `SET partywall.tenant = 'baker'; SET search_path = tenant_tailor; ${READ}`, refused('but search_path')],
  ['app', `SET partywall.tenant = 'idler'; ${READ}`, refused('is suspended')],
  ['app', "SELECT 1; SET partywall.tenant = 'nobody'", refused('cannot choose tenant')],
  ['few', `${READ} /* partywall_tenant='Florist' */`, refused('cannot choose tenant')],
  ['named', "SET partywall.tenant = 'baker'", refused('cannot choose a tenant by setting')],
  ['baker', "SET partywall.tenant = 'tailor'", refused('cannot choose tenant')],
  ['baker', 'PREPARE q AS TABLE goods; EXECUTE r', refused('does not exist', '26000')],
  ['baker', `PREPARE q AS ${READ}; EXECUTE q`, BREAD],
])('%s sending %s gets the same answer from both', (login, sql, expected) =>
  expectSameAnswer({ login, sql }, expected),
);

test("the playground's thread follows the live tenants and logins, and places an error in its own statement", async () => {
  expect((await post('/logins', { name: 'late', tenants: 'all' })).status).toBe(201);
  const sql = `SET partywall.tenant = 'baker'; SELECT 'é';\n  TABLE unruled`;
  const explain = async (sql) => (await post('/console/api/explain', { login: 'late', sql })).json();
  expect(await explain(sql)).toMatchObject([{}, {}, { statement: 'TABLE unruled', refusal: { position: 7 } }]);
  const resting = `${READ} /* partywall_tenant='idler' */`;
  expect(await outcomeOf(await explain(resting))).toEqual(await askProxy({ login: 'app', sql: resting }));
});
