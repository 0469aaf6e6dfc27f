import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '../../dist/config/load-config.js';
import { makeSnapshot } from '../../dist/lifecycle/migrations/make-snapshot.js';
import { createTenant } from '../../dist/lifecycle/tenants/create.js';
import { Registry } from '../../dist/tenants/registry.js';
import { compare } from '../rig/compare.mjs';
import { query } from '../rig/rig.mjs';

const TABLES = 20;

/** Each table's life, one migration to a step. */
const STEPS = [
  (t) => `CREATE TABLE ${t} (id serial PRIMARY KEY, title varchar(80), amount int, legacy text)`,
  (t) => `ALTER TABLE ${t} ADD created_at timestamptz NOT NULL DEFAULT now()`,
  (t) => `CREATE INDEX ${t}_title ON ${t} (title)`,
  (t) => `ALTER TABLE ${t} ALTER amount TYPE numeric(12, 2)`,
  (t) => `ALTER TABLE ${t} RENAME title TO name`,
  (t) => `ALTER TABLE ${t} ADD state text NOT NULL DEFAULT 'new' CHECK (state <> '')`,
  (t) => `ALTER TABLE ${t} ALTER id TYPE bigint`,
  (t) => `DROP INDEX ${t}_title; CREATE INDEX ${t}_name ON ${t} (name, state)`,
  (t) => `ALTER TABLE ${t} DROP legacy`,
  (t) => `ALTER TABLE ${t} ALTER name SET NOT NULL`,
];

function configWithMigrations(rig) {
  const migrations = `${rig.file('')}-migrations`;
  mkdirSync(join(migrations, 'tenant'), { recursive: true });
  const all = STEPS.flatMap((step) => Array.from({ length: TABLES }, (_, table) => step(`table_${table}`)));
  for (const [index, sql] of all.entries()) {
    const version = 20260101000000 + Math.floor(index / 60) * 100 + (index % 60);
    writeFileSync(join(migrations, 'tenant', `${version}_step.sql`), `-- migrate:up\n${sql};\n-- migrate:down\n`);
  }
  const logins = { app: { password: rig.direct.password, tenant: 'shop1' } };
  return rig.file(JSON.stringify({ databases: { main: { url: rig.url } }, logins, migrations }));
}

async function run(rig) {
  const [replayed, snapshotted] = [configWithMigrations(rig), configWithMigrations(rig)];
  await makeSnapshot(loadConfig(snapshotted));
  const registry = await Registry.open(loadConfig(replayed));
  rig.onClose(() => registry.close());

  let tenants = 0;
  const creates = (file) => {
    const config = loadConfig(file);
    return async () => {
      const name = `shop${++tenants}`;
      const start = performance.now();
      await createTenant(config, registry, { name, isolation: 'schema' });
      const elapsed = performance.now() - start;
      const made = await query(rig.direct, `SELECT FROM pg_indexes WHERE schemaname = 'tenant_${name}'`);
      assert.equal(made.length, 2 * TABLES, 'every contender must do the same work');
      return elapsed;
    };
  };
  await compare({ rounds: rig.rounds }, 'ms', {
    'from a snapshot': creates(snapshotted),
    'replaying the migrations': creates(replayed),
  });
}

export default {
  title: `Creating a schema tenant: ${STEPS.length * TABLES} migrations that rework ${TABLES} tables`,
  needs: [],
  run,
};
