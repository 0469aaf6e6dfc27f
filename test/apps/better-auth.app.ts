import { betterAuth } from 'better-auth';
import { getMigrations } from 'better-auth/db/migration';
import pg from 'pg';
import { expect } from 'vitest';
import { query } from './query.js';
import { testApp } from './two-tenants.js';

async function withOptions(connectionString, use) {
  const database = new pg.Pool({ connectionString }).on('error', () => {});
  try {
    return await use({
      database,
      baseURL: 'http://127.0.0.1:1',
      secret: 'a secret for the tests alone, and long enough',
      emailAndPassword: { enabled: true },
      telemetry: { enabled: false },
    });
  } finally {
    await database.end();
  }
}

testApp('better-auth', ['adopted'], {
  deploy: (url) => withOptions(url, async (options) => (await getMigrations(options)).runMigrations()),

  work: (url, name) =>
    withOptions(url, async (options) => {
      const auth = betterAuth(options);
      // Both tenants' users get the same addresses.
      const [count] = await query(url, 'SELECT count(*) FROM "user"');
      const login = { email: `user${count}@example.com`, password: `${name} is the password` };
      await auth.api.signUpEmail({ body: { ...login, name } });
      await expect(auth.api.signUpEmail({ body: { ...login, name } })).rejects.toThrow('already exists');

      const { headers } = await auth.api.signInEmail({ body: login, returnHeaders: true });
      const signedIn = { headers: new Headers({ cookie: headers.get('set-cookie') }) };
      expect((await auth.api.getSession(signedIn)).user.name).toBe(name);
      expect(await auth.api.listSessions(signedIn)).toHaveLength(2);
      await auth.api.signOut(signedIn);
      expect(await auth.api.getSession(signedIn)).toBeNull();

      // It finds its tables as it made them.
      expect(await getMigrations(options)).toMatchObject({ toBeCreated: [], toBeAdded: [] });
      const { adapter } = await auth.$context;
      const users = await adapter.findMany({ model: 'user', sortBy: { field: 'email', direction: 'asc' } });
      return users.map((user) => user.name);
    }),
});
