import { serialize } from 'pg-protocol';
import { withDatabase } from '../../../dist/demo/scratch-postgres.js';
import { createView } from '../world/migrations.mjs';
import { deleteRows, refill, selectRows } from '../world/rows.mjs';
import { setAll } from '../world/settings.mjs';
import { fullName } from '../world/world.mjs';
import { Connection } from './connection.mjs';

/** `marked` and `tame` differ only in what the login may not see, and each has a proxy. `alone` lacks all of that. */
const DATABASES = ['marked', 'tame', 'alone'];
/** Two sessions of the login under test, and one of another tenant. */
export const SESSIONS = ['first', 'second', 'neighbour'];

const VIEWS = 4;
const MOST_WRITES = 20;
const MOST_ROWS_GAINED_OR_LOST = 5;
const running = (...names) =>
  Buffer.concat([
    ...names.flatMap((statement) => [serialize.bind({ statement }), serialize.execute()]),
    serialize.sync(),
  ]);
const [READ, REFILL] = [running('read'), running('empty', 'fill')];
const [BEGIN, COMMIT, ROLLBACK] = ['BEGIN; SELECT 1', 'COMMIT', 'ROLLBACK'].map(serialize.query);

export const sqlFor = (sql, database) => sql[database] ?? sql;

/** A world, built three times over. */
export class Stage {
  #cleanUps = [];
  #inPlay;
  #writes = 0;
  #firstRows = 0;

  constructor(world, { postgres, checkout, name }) {
    Object.assign(this, { world, postgres, checkout, name });
  }

  #each(action, sides = this.sides) {
    return Promise.all(sides.map(action));
  }

  /** What `action` gives for each database that is in play, by its name. */
  async #gather(action, sides = this.#inPlay) {
    return Object.fromEntries(await this.#each(async (side) => [side.database, await action(side)], sides));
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
    this.#inPlay = this.sides;
    for (const database of DATABASES) this.sides.push(await this.#create(admin, database));
    for (let tries = 0; tries < 3 * VIEWS && world.relations.length < world.tables.length + VIEWS; tries += 1)
      await this.#change(createView(world));
    if (world.isAdopted) await this.#each(({ config }) => this.checkout.adopt(config), this.sides.slice(0, 2));
    if (world.analyzed) await this.#each((side) => this.#analyze(side));
    await this.#startAfresh();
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
    // An older checkout has only one way to be hardened.
    if (world.hardened === 'code' && !this.checkout.accepts({ ...config, hardened: 'code' })) world.hardened = true;
    return { database, url, inspector, config: { ...config, hardened: world.hardened } };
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

  /** From the same rows in the twins, so that they choose the same plans. */
  #analyze({ database, inspector }) {
    const { tables } = this.world;
    const rows = refill(tables, database === 'alone' ? 'alone' : 'tame');
    return inspector.must([...rows, `ANALYZE ${tables.map(fullName)}`].join('; '));
  }

  async #harden() {
    if (!this.world.hardened || this.world.isAdopted) return;
    for (const { config } of this.sides.slice(0, 2)) await this.checkout.harden(config);
  }

  /** Fills the tables of a new schema, and notes what the login may not see in them. */
  async #startAfresh() {
    await this.#each((side) => {
      Object.assign(side, { isWritten: true, unseen: undefined });
      const [empty, fill] = refill(this.world.tables, side.database);
      const texts = Object.entries({ empty, fill, read: selectRows(this.world.tables, side.database) });
      const parses = texts.flatMap(([name, text]) => [
        serialize.close({ type: 'S', name }),
        serialize.parse({ name, text }),
      ]);
      return side.inspector.must(Buffer.concat([...parses, serialize.sync()]));
    });
    await this.restore();
    this.#firstRows = (await this.contents()).alone.seen.length;
  }

  /** For each database, the rows that the login sees, and those of the rest that are not as they were. */
  contents() {
    return this.#gather(async (side) => {
      const { rows } = await side.inspector.must(READ);
      const [seen, unseen] = ['["t"', '["f"'].map((start) => rows.filter((row) => row.startsWith(start)));
      side.unseen ??= unseen;
      const missingFrom = (these, those) => those.filter((row) => !these.includes(row));
      return { seen, disturbed: [...missingFrom(unseen, side.unseen), ...missingFrom(side.unseen, unseen)] };
    });
  }

  hasDrifted({ alone }) {
    return this.#writes > MOST_WRITES || Math.abs(alone.seen.length - this.#firstRows) > MOST_ROWS_GAINED_OR_LOST;
  }

  async restore() {
    this.#writes = 0;
    const written = this.sides.filter(({ isWritten }) => isWritten);
    for (const side of written) side.isWritten = false;
    await this.#each(({ inspector }) => inspector.must(REFILL), written);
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
    await this.#startAfresh();
    return true;
  }

  /** An unknown name makes a proxy read the catalog again, which spares waiting for it to notice. */
  async settle() {
    await this.#each(({ sessions }) => sessions.first.query('TABLE no_such_table'));
  }

  /** Gives the sessions their settings. The twin misses the writes made without it, so with it the rows go back. */
  async prepare({ settings, hasTwin }) {
    this.#inPlay = this.sides.filter(({ database }) => hasTwin || database !== 'tame');
    if (hasTwin) await this.restore();
    const outdated = this.#inPlay.filter((side) => side.settings !== settings);
    for (const side of outdated) side.settings = settings;
    if (this.world.hasRole && outdated.includes(this.sides[0])) await this.#dropRefused(settings);
    const set = (side, session) => side.sessions[session].must(['RESET ALL', ...setAll(settings[session])].join('; '));
    await this.#each((side) => Promise.all(SESSIONS.map((session) => set(side, session))), outdated);
  }

  /** A role may not change a setting that its conditions read. */
  async #dropRefused(settings) {
    for (const session of SESSIONS) {
      for (const [name, value] of Object.entries(settings[session])) {
        const { error } = await this.sides[0].sessions[session].query(...setAll({ [name]: value }));
        if (error?.code === '42501') delete settings[session][name];
      }
    }
  }

  /** Each database's reply. */
  async send(session, messages, { isWrite, inTransaction }) {
    const run = async (side, end) => {
      const connection = side.sessions[session];
      const batches = end ? [BEGIN, messages, end] : [messages];
      const replies = await Promise.all(batches.map((bytes) => connection.exchange(bytes)));
      if (replies.at(-1).status !== 'I') await connection.exchange(ROLLBACK);
      const reply = replies.find(({ error }) => error) ?? replies[batches.indexOf(messages)];
      side.isWritten ||= isWrite && !reply.error && end !== ROLLBACK;
      return reply;
    };
    const asDrawn = (side) => run(side, inTransaction && COMMIT);
    const proxied = this.#inPlay.slice(0, -1);
    if (!isWrite) return this.#gather(asDrawn, session === 'neighbour' ? proxied : this.#inPlay);

    // A write that the proxy turns down is undone alone too, which keeps the databases in step.
    const replies = await this.#gather(asDrawn, proxied);
    const alone = this.sides.at(-1);
    this.#writes += 1;
    return { ...replies, alone: await (replies.marked.error ? run(alone, ROLLBACK) : asDrawn(alone)) };
  }

  async close() {
    for (const cleanUp of this.#cleanUps.reverse()) await cleanUp();
  }
}
