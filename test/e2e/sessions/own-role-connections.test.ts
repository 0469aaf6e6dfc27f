import { expect, test } from 'vitest';
import { openOwnRoles } from '../../support/own-roles.js';

const first = async (client, text) => (await client.query({ text, rowMode: 'array' })).rows[0][0];

test.for(['schema', 'database'])("a %s tenant's role cannot lock itself out, or keep a default", async (kind) => {
  const { create, connect, asRole, prefix } = await openOwnRoles();
  await create('green', kind);
  const role = await asRole('green');
  await role.query(`ALTER ROLE CURRENT_USER SET work_mem = '77MB'; ALTER ROLE CURRENT_USER PASSWORD 'mine'`);
  if (kind === 'database') await role.query(`ALTER DATABASE ${prefix}green SET array_nulls = off`);
  const client = await connect('green');
  expect(await first(client, 'SELECT session_user')).toBe(await first(role, 'SELECT session_user'));
  expect([await first(client, 'SHOW work_mem'), await first(client, 'SHOW array_nulls')]).toEqual(['4MB', 'on']);
});
