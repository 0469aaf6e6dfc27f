import { promisify } from 'node:util';
import connectPgSimple from 'connect-pg-simple';
import session from 'express-session';
import { expect } from 'vitest';
import { testApp } from './two-tenants.js';

const Store = connectPgSimple(session);
const cookie = { maxAge: 600_000 };

async function withStore(conString, use) {
  const store = new Store({ conString, createTableIfMissing: true, pruneSessionInterval: false });
  try {
    return await use((method, ...args) => promisify(store[method]).apply(store, args));
  } finally {
    await store.close();
  }
}

testApp('connect-pg-simple', ['adopted'], {
  deploy: (url) => withStore(url, (call) => call('pruneSessions')),

  // Both tenants use the same session id.
  work: (url, word) =>
    withStore(url, async (call) => {
      const { words = [] } = (await call('get', 'visitor')) ?? {};
      await call('set', 'visitor', { cookie, words: [...words, word] });
      await call('touch', 'visitor', { cookie });
      await call('set', 'passer-by', { cookie });
      await call('destroy', 'passer-by');
      expect(await call('get', 'passer-by')).toBeUndefined();
      await call('pruneSessions');
      return (await call('get', 'visitor')).words;
    }),
});
