import { describe, expect, test } from 'vitest';
import { openProxiedDatabase, useProxiedDatabase } from '../../support/proxied-database.js';
import { oneShot, query, sync } from '../../support/wire-client.js';

const common = useProxiedDatabase();

const notifications = (lines) => lines.filter((line) => line.startsWith('notification'));

/** What a listener has been sent, up to a last notification that it sends itself. */
async function heardBy(listener) {
  const lines = await listener.exchange(query('LISTEN last; NOTIFY last'));
  expect(notifications(lines).at(-1)).toBe('notification last ');
  return notifications(lines).slice(0, -1);
}

describe('notification channels', () => {
  test.each(['news', 'Mixed Case', 'x'.repeat(63), 'é'.repeat(31), '2:news', "it's"])(
    '%s belongs to the tenant, however it is notified',
    async (channel) => {
      const listeners = [];
      for (const tenant of ['baker', 'florist', 'tailor']) {
        const listener = await common.connect(tenant);
        await listener.ask(`LISTEN "${channel}"; LISTEN news`);
        listeners.push([tenant, listener]);
      }
      for (const [tenant] of listeners) {
        const sender = await common.connect(tenant);
        await sender.ask(`NOTIFY "${channel}", '${tenant} 1'`);
        await sender.ask(`SELECT pg_notify($$${channel}$$, '${tenant} 2')`);
        await sender.exchange(oneShot('SELECT pg_notify($1, $2)', [channel, `${tenant} 3`]), sync);
        await sender.ask(`SELECT pg_catalog.pg_notify(c || '', '${tenant} 4') FROM (VALUES ($$${channel}$$)) v (c)`);
      }
      for (const [tenant, listener] of listeners)
        expect(await heardBy(listener)).toEqual([1, 2, 3, 4].map((n) => `notification ${channel} ${tenant} ${n}`));
    },
  );

  test('an idle listener is told at once, and holds no pooled connection', async () => {
    const proxied = await openProxiedDatabase();
    const listeners = [await proxied.connect(), await proxied.connect(), await proxied.connect()];
    for (const listener of listeners) await listener.ask('LISTEN news');
    await (await proxied.connect()).ask("NOTIFY news, 'fresh'");
    for (const listener of listeners) expect(await listener.read('notification')).toEqual(['notification news fresh']);
  });

  test('a client hears its own NOTIFY before ReadyForQuery', async () => {
    const baker = await common.connect();
    await baker.ask('LISTEN news');
    expect(await baker.exchange(query("NOTIFY news, 'a'"))).toEqual(['NOTIFY', 'notification news a', 'ready I']);
  });

  test('LISTEN, UNLISTEN and NOTIFY take effect only on commit', async () => {
    const baker = await common.connect();
    const heardAfter = async (sql) => {
      const lines = [...(await baker.exchange(query(sql))), ...(await baker.exchange(query('NOTIFY a; NOTIFY b')))];
      return notifications(lines).map((line) => line.split(' ')[1]);
    };
    expect(await heardAfter('BEGIN; LISTEN a; ROLLBACK')).toEqual([]);
    expect(await heardAfter('LISTEN a; SELECT 1/0')).toEqual([]);
    expect(await heardAfter('BEGIN; LISTEN a; SAVEPOINT s; LISTEN b; ROLLBACK TO s; COMMIT')).toEqual(['a']);
    expect(await heardAfter('BEGIN; UNLISTEN a; NOTIFY a; ROLLBACK')).toEqual(['a']);
    expect(await heardAfter('UNLISTEN a; LISTEN b')).toEqual(['b']);
    expect(await heardAfter('UNLISTEN *')).toEqual([]);
    expect(await heardAfter('LISTEN a')).toEqual(['a']);
    expect(await heardAfter('DISCARD ALL')).toEqual([]);
  });

  test('a trigger notifies a tenant as <id>:<channel>', async () => {
    const proxied = await openProxiedDatabase({
      sql: `
        CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
          PERFORM pg_notify(NEW.tenant_id || ':goods', NEW.name), pg_notify('goods', 'to nobody');
          RETURN NEW;
        END $$;
        CREATE TRIGGER announce AFTER INSERT ON goods FOR EACH ROW EXECUTE FUNCTION announce()`,
    });
    const [baker, florist] = [await proxied.connect('baker'), await proxied.connect('florist')];
    for (const listener of [baker, florist]) await listener.ask('LISTEN goods');
    await (await proxied.connect('baker')).ask("INSERT INTO goods (name) VALUES ('bun')");
    expect(await heardBy(baker)).toEqual(['notification goods bun']);
    expect(await heardBy(florist)).toEqual([]);
  });
});

describe('advisory locks', () => {
  const forms = ['', 'xact_'].flatMap((span) =>
    ['', '_shared'].flatMap((mode) => ['7', '7, 8'].map((key) => [`advisory_${span}lock${mode}(${key})`, key, mode])),
  );

  test.each(forms)('pg_%s holds within the tenant, and no further', async (call, key, mode) => {
    const proxied = await openProxiedDatabase({ pool_size: 3 });
    const [holder, colleague, florist] = await Promise.all(
      ['baker', 'baker', 'florist'].map((login) => proxied.connect(login)),
    );
    expect(await holder.ask(`BEGIN; SELECT pg_${call}`)).toBe('');
    expect(await colleague.ask(`SELECT pg_try_advisory_xact_lock(${key})`)).toBe('f');
    expect(await florist.ask(`SELECT pg_try_advisory_xact_lock(${key})`)).toBe('t');
    expect(await colleague.ask(`SELECT pg_try_${call}`)).toBe(mode ? 't' : 'f');
  });

  test('a key is the same however it is written, and one key is not a pair', async () => {
    const proxied = await openProxiedDatabase({ pool_size: 3 });
    const [holder, other] = [await proxied.connect(), await proxied.connect()];
    await holder.exchange(oneShot('SELECT pg_advisory_lock($1)', ['7']), sync);
    for (const key of ["'007'", '7::smallint', '3 + 4', '(SELECT count(*) + 6 FROM goods)'])
      expect(await other.ask(`SELECT pg_try_advisory_xact_lock(${key})`), key).toBe('f');
    expect(await other.ask('SELECT pg_try_advisory_xact_lock(0, 7)')).toBe('t');
    expect(await other.ask('SELECT pg_try_advisory_xact_lock(NULL::bigint) IS NULL')).toBe('t');
  });

  test.each(['SELECT pg_advisory_unlock(7)', 'SELECT pg_advisory_unlock_all()', 'DISCARD ALL', 'leaving'])(
    'a session lock pins its connection until %s',
    async (release) => {
      const proxied = await openProxiedDatabase();
      const [holder, waiter] = [await proxied.connect(), await proxied.connect()];
      await holder.ask('SELECT pg_advisory_lock(7)');
      let answered = false;
      const answer = waiter.ask('SELECT pg_try_advisory_xact_lock(7)').finally(() => {
        answered = true;
      });
      await holder.ask('SELECT pg_sleep(0.05)');
      expect(answered).toBe(false);
      if (release === 'leaving') holder.end();
      else await holder.ask(release);
      expect(await answer).toBe('t');
    },
  );

  test('a session lock outlasts a failed transaction', async () => {
    const proxied = await openProxiedDatabase({ pool_size: 3 });
    const [holder, other] = [await proxied.connect(), await proxied.connect()];
    await holder.ask('SELECT pg_advisory_lock(7); SELECT 1/0');
    expect(await other.ask('SELECT pg_try_advisory_lock(7)')).toBe('f');
    expect(await holder.ask('SELECT pg_advisory_unlock(7)')).toBe('t');
  });
});

describe.each(['lastval()', "currval('goods_id_seq')"])('%s', (call) => {
  const INSERT = "INSERT INTO goods (name) VALUES ('bun') RETURNING id";

  test('shows nothing of another client', async () => {
    const proxied = await openProxiedDatabase();
    for (const login of ['baker', 'florist']) {
      await (await proxied.connect('baker')).ask(INSERT);
      expect(await (await proxied.connect(login)).ask(`SELECT ${call}`)).toBe('ERROR 55000');
    }
  });

  test('works after an insert that committed by itself, even while others insert', async () => {
    const proxied = await openProxiedDatabase();
    const [baker, florist] = [await proxied.connect('baker'), await proxied.connect('florist')];
    const first = await baker.ask(INSERT);
    expect(await baker.ask(`SELECT ${call}`)).toBe(first);
    const second = await baker.ask(INSERT);
    const [, value] = await Promise.all([florist.ask(INSERT), baker.ask(`SELECT ${call}`)]);
    expect(value).toBe(second);
  });
});
