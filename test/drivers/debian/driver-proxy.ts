import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { createDatabase } from '../../support/postgres.js';
import { PASSWORD, startTestProxy } from '../../support/proxy.js';

const tablesIn = (schema) => `
  CREATE TABLE ${schema}.customers (id serial PRIMARY KEY, tenant_id int, name text NOT NULL);
  CREATE TABLE ${schema}.orders (id serial PRIMARY KEY, tenant_id int, customer_id int REFERENCES ${schema}.customers,
    total int CHECK (total > 0), stage stage DEFAULT 'open');
  CREATE INDEX by_total ON ${schema}.orders (total);`;

// One of the florist's orders points at a customer of the baker's, so a join that is filtered on one side only shows.
const FIXTURE = `
  CREATE TYPE stage AS ENUM ('open', 'paid');
  CREATE SCHEMA tenant_tailor;
  ${tablesIn('public')} ${tablesIn('tenant_tailor')}
  INSERT INTO customers (tenant_id, name) VALUES (1, 'rye'), (1, 'spelt'), (2, 'rose'), (2, 'tulip');
  INSERT INTO orders (tenant_id, customer_id, total) VALUES (1, 1, 2), (1, 1, 8), (2, 3, 1), (2, 4, 5), (2, 2, 9);
  INSERT INTO tenant_tailor.customers (name) VALUES ('tweed');
  INSERT INTO tenant_tailor.orders (customer_id, total) VALUES (1, 6);`;

/** Debian's own programs, whatever else is on the PATH, with none of the user's settings. */
export async function execute([program, ...args], env = {}) {
  const { stdout } = await promisify(execFile)(program, args, {
    cwd: fileURLToPath(new URL('programs', import.meta.url)),
    env: { PATH: '/usr/bin:/bin', LANG: 'C.UTF-8', ...env },
    timeout: 50_000,
  });
  return stdout;
}

/** Prints the driver's version, or fails with the packages to install. */
export async function announce(name, command, packages) {
  const version = await execute(command).catch((cause) => {
    throw new Error(`${name} is missing. Install it with: apt install ${packages}`, { cause });
  });
  process.stdout.write(`${name} ${version.trim().replace(`${name} `, '')}\n`);
}

/** Two row tenants and a schema tenant on a pool of two, and a login `app` for all. It ends with the test. */
export async function openDriverProxy(sql = '') {
  const database = await createDatabase(FIXTURE + sql);
  const proxy = await startTestProxy(database, {
    pool_size: 2,
    tenants: {
      baker: { id: 1 },
      florist: { id: 2 },
      tailor: { isolation: 'schema' },
    },
    logins: {
      baker: { tenant: 'baker' },
      florist: { tenant: 'florist' },
      tailor: { tenant: 'tailor' },
      app: { tenants: 'all' },
    },
  });
  onTestFinished(async () => {
    await proxy.close();
    await database.drop();
  });
  const address = { PGHOST: '127.0.0.1', PGPORT: `${proxy.port}`, PGDATABASE: database.name, PGPASSWORD: PASSWORD };
  const run = (login, command) => execute(command, { ...address, PGUSER: login });

  return {
    run,

    /** A program reports in lines of `step: value`. The values of a repeated step are joined by commas. */
    async report(login, command) {
      const steps = {};
      for (const line of (await run(login, command)).trim().split('\n')) {
        const [step, value] = line.split(': ');
        steps[step] = step in steps ? `${steps[step]},${value}` : value;
      }
      return steps;
    },

    /** The first column, read past the proxy. */
    stored: async (text) => (await database.owner.query({ text, rowMode: 'array' })).rows.map(([value]) => value),
  };
}
