import knex from 'knex';
import { expect } from 'vitest';
import { testApp } from './two-tenants.js';

const MIGRATIONS = {
  async orders(db) {
    await db.schema.createTable('orders', (table) => {
      table.increments();
      table.string('word').notNullable().unique();
      table.enu('stage', ['open', 'paid'], { useNative: true, enumName: 'stage' }).defaultTo('open');
      table.timestamps(true, true);
    });
    await db.raw(`CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql
      AS $$ BEGIN NEW.updated_at = now(); RETURN NEW; END $$`);
    await db.raw('CREATE TRIGGER touch BEFORE UPDATE ON orders FOR EACH ROW EXECUTE FUNCTION touch()');
  },
  async notes(db) {
    expect(await db.schema.hasColumn('orders', 'word')).toBe(true);
    await db.schema.alterTable('orders', (table) => {
      table.text('word').notNullable().alter();
      table.jsonb('notes').index();
    });
  },
};

const sourceOf = (release) => ({
  getMigrations: async () => Object.keys(MIGRATIONS).slice(0, release),
  getMigrationName: (name) => name,
  getMigration: async (name) => ({ up: MIGRATIONS[name], down() {} }),
});

function withKnex(connection, use) {
  const db = knex({ client: 'pg', connection });
  return use(db).finally(() => db.destroy());
}

testApp('knex', ['database own_role', 'schema own_role', 'row'], {
  deploy: (url, release) =>
    withKnex(url, async (db) => {
      const [, applied] = await db.migrate.latest({ migrationSource: sourceOf(release) });
      expect(applied).toEqual([Object.keys(MIGRATIONS)[release - 1]]);
    }),

  work: (url, word) =>
    withKnex(url, async (db) => {
      const longAgo = new Date(0);
      const [paid] = await db.transaction(async (trx) => {
        const [{ id }] = await trx('orders').insert({ word, updated_at: longAgo }, 'id');
        return trx('orders').where({ id }).update({ stage: 'paid' }, '*');
      });
      expect(paid.updated_at).toEqual(paid.created_at);
      return db('orders').orderBy('id').pluck('word');
    }),
});
