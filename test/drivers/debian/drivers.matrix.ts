import { beforeAll, describe, expect, test } from 'vitest';
import { announce, openDriverProxy } from './driver-proxy.js';

const TENANTS = {
  baker: { rows: 'customers WHERE tenant_id = 1', first: ['rye', 'spelt'], join: 'rye=2,spelt=0', totals: [3, 9] },
  florist: {
    rows: 'customers WHERE tenant_id = 2',
    first: ['rose', 'tulip'],
    join: 'rose=1,tulip=1',
    totals: [2, 6, 10],
  },
  tailor: { rows: 'tenant_tailor.customers', first: ['tweed'], join: 'tweed=1', totals: [7] },
};

/** What each program must report of its work. */
const workOf = ({ join, totals }, newId) => ({
  join,
  'new id': `${newId}`,
  updated: `${totals.length}`,
  prepared: Array.from({ length: 12 }, (_, least) => totals.filter((total) => total > least).length).join(),
  cursor: '8',
  deleted: '8',
  columns: 'id,tenant_id,customer_id,total,stage',
});

const tables = 'customers,orders';
const keys = { tables, 'primary key': 'id', references: 'customers' };
const schemasOf = (tenant) => (tenant === 'tailor' ? 'public,tenant_tailor' : 'public');

const program = (...command) => ({
  version: [...command, 'version'],
  work: [...command, 'work'],
  choose: (tenants) => [...command, 'choose', ...tenants],
});

const psql = ['psql', '--no-psqlrc', '--quiet', '--no-align', '--tuples-only'];

/** `also` gives what only this driver reports. */
const DRIVERS = [
  {
    name: 'psql',
    packages: 'postgresql-client',
    version: ['psql', '--version'],
    work: [...psql, '--set=ON_ERROR_STOP=1', '--file=work.psql'],
    choose: (tenants) => [
      ...psql,
      ...tenants.flatMap((tenant) => [`--command=\\set tenant ${tenant}`, '--file=choose.psql']),
      '--command=SELECT name FROM customers',
      '--command=\\echo unchosen: :SQLSTATE',
    ],
    also: (tenant) => ({ tables, schemas: schemasOf(tenant) }),
  },
  {
    name: 'psycopg',
    packages: 'python3-psycopg',
    ...program('python3', 'with_psycopg.py'),
    also: () => ({ enum: 'open,paid', type: 'stage' }),
  },
  {
    name: 'asyncpg',
    packages: 'python3-asyncpg',
    ...program('python3', 'with_asyncpg.py'),
    also: () => ({ enum: 'open,paid', 'row type': 'id,tenant_id,name', codec: 'OPEN' }),
  },
  {
    name: 'SQLAlchemy',
    packages: 'python3-sqlalchemy python3-psycopg2',
    ...program('python3', 'with_sqlalchemy.py'),
    also: (tenant) => ({
      ...keys,
      indexes: 'by_total',
      enum: 'open,paid',
      exists: 'orders',
      schemas: schemasOf(tenant),
    }),
  },
  {
    name: 'Django',
    packages: 'python3-django python3-psycopg2',
    ...program('python3', 'with_django.py'),
    also: () => ({ ...keys, indexes: 'by_total', inspectdb: 'class Orders(models.Model):' }),
  },
  {
    name: 'ActiveRecord',
    packages: 'ruby-activerecord ruby-pg',
    ...program('ruby', 'with_active_record.rb'),
    also: () => ({
      ...keys,
      indexes: 'by_total',
      sequence: 'orders_id_seq',
      database: 'UTF8,true,true',
      dumped: 'customers',
    }),
  },
  {
    name: 'JDBC',
    packages: 'libpostgresql-jdbc-java default-jdk-headless',
    ...program('java', '-XX:TieredStopAtLevel=1', '-cp', '/usr/share/java/postgresql.jar', 'WithJdbc.java'),
    also: (tenant) => ({
      ...keys,
      'all indexes': 'orders_pkey,by_total',
      schemas: schemasOf(tenant),
      type: 'stage',
      'source table': 'orders',
      connection: 'true,63,2,4,true',
    }),
  },
  {
    name: 'PDO',
    packages: 'php-cli php-pgsql',
    ...program('php', 'with_pdo.php'),
    also: (_, newId) => ({ 'new id by sequence': `${newId}`, type: 'stage', 'source table': 'orders' }),
  },
];

for (const { name, packages, version, work, choose, also } of DRIVERS) {
  describe(name, () => {
    beforeAll(() => announce(name, version, packages));

    test('three tenants read, write and introspect at once on a pool of two', async () => {
      const driverProxy = await openDriverProxy();
      const reports = await Promise.all(Object.keys(TENANTS).map((tenant) => driverProxy.report(tenant, work)));

      for (const [tenant, own] of Object.entries(TENANTS)) {
        const ids = await driverProxy.stored(`SELECT id FROM ${own.rows} ORDER BY id`);
        const newId = ids[own.first.length];
        expect.soft(reports.shift(), tenant).toEqual({ ...workOf(own, newId), ...also(tenant, newId) });
        expect(await driverProxy.stored(`SELECT name FROM ${own.rows} ORDER BY id`)).toEqual([
          ...own.first,
          'new',
          'kept',
        ]);
      }
    });

    test('one login chooses a tenant for each request, and no choice outlives its request', async () => {
      const driverProxy = await openDriverProxy();
      // Long enough for the drivers that prepare a statement only once it has been repeated.
      const requests = Array(3).fill(Object.keys(TENANTS)).flat();
      expect(await driverProxy.report('app', choose(requests))).toEqual({
        chosen: requests.map((tenant) => TENANTS[tenant].first[0]).join(),
        unchosen: '42501',
      });
    });
  });
}
