import { serialize } from 'pg-protocol';
import { withDatabase } from '../../../dist/demo/scratch-postgres.js';
import { createView } from '../world/migrations.mjs';
import { deleteRows, refill, selectRows } from '../world/rows.mjs';
import { setAll } from '../world/settings.mjs';
import { Connection } from './connection.mjs';

/** `marked` and `tame` differ only in what the login may not see, and each has a proxy. `alone` lacks all of that. */
export const DATABASES = ['marked', 'tame', 'alone'];
/** Two sessions of the login under test, and one of another tenant. */
export const SESSIONS = ['first', 'second', 'neighbour'];

const VIEWS = 4;
const RUN_READING = Buffer.concat([serialize.bind({ statement: 'rows' }), serialize.execute(), serialize.sync()]);

export const sqlFor = (sql, database) => sql[database] ?? sql;

/** A world, built three times over. */
export class Stage {
  #cleanUps = [];
  #writes = 0;
  #firstRows = 0;

  constructor(world, { postgres, checkout, name }) {
    Object.assign(this, { world, postgres, checkout, name });
  }

  #each(action) {
    return Promise.all(this.sides.map(action));
  }

  async #connect(url) {
    const connection = await Connection.open(url);
    this.#cleanUps.push(() => connection.close());
    return connection;
  }

  async open() {
    const { world } = this;
    const admin = await this.#connect(this.postgres.superuserUrl);
    this.sides = [];
    for (const database of DATABASES) this.sides.push(await this.#create(admin, database));
    for (let tries = 0; tries < 3 * VIEWS && world.relations.length < world.tables.length + VIEWS; tries += 1)
      await this.#change(createView(world));
    // Statistics come from the same rows in the twins, so that they choose the same plans.
    await this.#each(({ database, inspector }) => {
      const rows = refill(world.tables, database === 'alone' ? 'alone' : 'tame');
      return inspector.must(
        world.analyzed ? `${rows}; ANALYZE ${world.tables.map((one) => `${one.schema}.${one.name}`)}` : '',
      );
    });
    await this.#prepareReading();
    await this.restore();
    await this.#harden();
    await this.#each((side) => this.#openSessions(side));
  }

  async #create(admin, database) {
    const { world, postgres } = this;
    const name = `${this.name}_${database}`;
    await admin.must(`CREATE DATABASE ${name} OWNER owner`);
    this.#cleanUps.push(() => admin.must(`DROP DATABASE ${name} WITH (FORCE)`));
    const url = withDatabase(postgres.ownerUrl, name);
    const inspector = await this.#connect(withDatabase(postgres.superuserUrl, name));
    const schema = world.history.map(({ sql }) => sqlFor(sql, database));
    await inspector.must(['SET ROLE owner', ...schema, 'RESET ROLE'].join('; '));
    // In this role foreign keys are not checked, so tables can be filled in any order.
    await inspector.must('SET session_replication_role = replica');
    const config = { ...world.config, databases: { main: { url, pool_size: world.poolSize } } };
    return { database, url, inspector, config };
  }

  async #openSessions(side) {
    const path = encodeURIComponent(`-c search_path=${this.world.defaultPath}`);
    let urlOf = () => `${side.url}&options=${path}`;
    if (side.database !== 'alone') {
      const proxy = await this.checkout.start(side.config);
      this.#cleanUps.push(() => proxy.close());
      urlOf = (session) => proxy.connectionString(session === 'neighbour' ? 'farm' : 'green');
    }
    side.sessions = {};
    for (const session of SESSIONS) side.sessions[session] = await this.#connect(urlOf(session));
  }

  async #harden() {
    if (!this.world.hardened) return;
    for (const { config } of this.sides.slice(0, 2)) await this.checkout.harden(config);
  }

  #prepareReading() {
    return this.#each(({ database, inspector }) => {
      const parse = serialize.parse({ name: 'rows', text: selectRows(this.world.tables, database) });
      return inspector.exchange(Buffer.concat([serialize.close({ type: 'S', name: 'rows' }), parse, serialize.sync()]));
    });
  }

  /** For each database, the rows that the login sees, and those of the rest that are not as they were. */
  contents() {
    return this.#each(async (side) => {
      const { rows, error } = await side.inspector.exchange(RUN_READING);
      if (error) throw new Error(`the tables cannot be read: ${error.message}`);
      const [seen, unseen] = ['["t"', '["f"'].map((start) => rows.filter((row) => row.startsWith(start)));
      side.unseen ??= unseen;
      const missingFrom = (these, those) => those.filter((row) => !these.includes(row));
      return { seen, disturbed: [...missingFrom(unseen, side.unseen), ...missingFrom(side.unseen, unseen)] };
    });
  }

  hasDrifted([{ seen }]) {
    this.#writes += 1;
    return this.#writes > 12 || Math.abs(seen.length - this.#firstRows) > 4;
  }

  async restore() {
    this.#writes = 0;
    await this.#each(({ database, inspector }) => inspector.must(refill(this.world.tables, database)));
    if (this.sides[0].unseen === undefined) this.#firstRows = (await this.contents())[0].seen.length;
  }

  /** Runs a migration everywhere, unless Postgres turns it down. */
  async #change(migration, before = '') {
    const run = ({ inspector }) => inspector.query(`${before}; SET LOCAL ROLE owner; ${migration.sql}`);
    if ((await run(this.sides[2])).error) return false;
    const failure = (await Promise.all(this.sides.slice(0, 2).map(run))).find(({ error }) => error);
    if (failure) throw new Error(`${failure.error.message}, in: ${migration.sql}`);
    migration.apply();
    this.world.history.push(migration);
    return true;
  }

  /** Leaves the first rows in the new schema. The proxies are not told. */
  async migrate(migration) {
    if (!(await this.#change(migration, deleteRows(this.world.tables)))) return false;
    for (const side of this.sides) side.unseen = undefined;
    await this.#prepareReading();
    await this.restore();
    return true;
  }

  /** An unknown name makes a proxy read the catalog again, which spares waiting for it to notice. */
  async settle() {
    await this.#harden();
    await this.#each(({ sessions }) => sessions.first.query('TABLE no_such_table'));
  }

  configure(session, settings) {
    return this.#each(({ sessions }) => sessions[session].must(['RESET ALL', ...setAll(settings)].join('; ')));
  }

  /** Gives each database's reply to the one of `batches` at `index`, or the first error. */
  send(session, batches, index = 0) {
    const sides = session === 'neighbour' ? this.sides.slice(0, 2) : this.sides;
    return Promise.all(
      sides.map(async ({ sessions: { [session]: connection } }) => {
        const replies = await Promise.all(batches.map((bytes) => connection.exchange(bytes)));
        if (replies.at(-1).status !== 'I') await connection.query('ROLLBACK');
        return replies.find(({ error }) => error) ?? replies[index];
      }),
    );
  }

  async close() {
    for (const cleanUp of this.#cleanUps.reverse()) await cleanUp();
  }
}
