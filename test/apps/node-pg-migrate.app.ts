import { runner } from 'node-pg-migrate';
import { expect } from 'vitest';
import { pathOf } from './execute.js';
import { query } from './query.js';
import { testApp } from './two-tenants.js';

const dir = pathOf('node-pg-migrate');

testApp('node-pg-migrate', ['database', 'schema as_public'], {
  async deploy(databaseUrl, release) {
    const applied = await runner({
      databaseUrl,
      dir,
      direction: 'up',
      count: 1,
      migrationsTable: 'pgmigrations',
      log() {},
    });
    expect(applied.map(({ name }) => name)).toEqual([['1_orders', '2_totals'][release - 1]]);
  },

  async work(url, word) {
    const [id] = await query(url, 'INSERT INTO customers (name) VALUES ($1) RETURNING id', [word]);
    await query(url, 'INSERT INTO orders (customer_id) VALUES ($1)', [id]);
    return query(url, 'SELECT name FROM buyers ORDER BY id');
  },
});
