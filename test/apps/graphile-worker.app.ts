import { EventEmitter, once } from 'node:events';
import { Logger, run, runMigrations } from 'graphile-worker';
import { expect } from 'vitest';
import { query, schemaFor } from './query.js';
import { testApp } from './two-tenants.js';

const HOUR_MS = 3_600_000;

testApp('graphile-worker', ['database own_role', 'schema own_role'], {
  async deploy(connectionString) {
    const schema = await schemaFor(connectionString, 'graphile_worker');
    await runMigrations({ connectionString, schema, logger: new Logger(() => () => {}) });
  },

  async work(connectionString, word) {
    const schema = await schemaFor(connectionString, 'graphile_worker');
    const [done, errors] = [[], []];
    const events = new EventEmitter();
    // The event comes just before LISTEN is sent.
    const listening = once(events, 'pool:listen:success').then(([{ client }]) => once(client, 'drain'));
    const ready = Promise.all([listening, once(events, 'worker:getJob:empty')]);
    const runner = await run({
      connectionString,
      schema,
      events,
      logger: new Logger(() => (level, message) => level === 'error' && errors.push(message)),
      noHandleSignals: true,
      crontab: '',
      // So that only a notification can wake the worker.
      pollInterval: HOUR_MS,
      taskList: {
        async order(payload, { addJob }) {
          await addJob('remind', payload, { runAt: new Date(Date.now() + HOUR_MS) });
          done.push(payload.word);
        },
      },
    });
    try {
      await ready;
      await runner.addJob('order', { word });
      await expect.poll(() => done).toEqual([word]);
    } finally {
      await runner.stop();
    }
    expect(errors).toEqual([]);
    return query(connectionString, `SELECT payload->>'word' FROM ${schema}._private_jobs ORDER BY id`);
  },
});
