import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { expect } from 'vitest';
import { customers, orders } from './drizzle-kit/schema.js';
import { execute, pathOf } from './execute.js';
import { testApp } from './two-tenants.js';

const PUSH = [process.execPath, pathOf('node_modules/drizzle-kit/bin.cjs'), 'push', '--verbose'];

testApp('drizzle-kit', ['database', 'schema as_public', 'row'], {
  async deploy(url, release) {
    const command = [...PUSH, '--dialect=postgresql', '--schema=schema.js', `--url=${url}`];
    const output = await execute(command, pathOf('drizzle-kit'), { RELEASE: `${release}` });
    // It exits with 0 after an error too.
    expect(output).toContain('Changes applied');
    if (release === 2)
      expect(output.match(/^[A-Z]+ .*;/gm)).toEqual(['ALTER TABLE "orders" ADD COLUMN "total" integer;']);
  },

  async work(url, word) {
    const db = drizzle(url);
    try {
      await db.transaction(async (tx) => {
        const [{ id }] = await tx.insert(customers).values({ name: word }).returning();
        await tx.insert(orders).values({ customer: id });
      });
      const rows = await db
        .select()
        .from(orders)
        .innerJoin(customers, eq(orders.customer, customers.id))
        .orderBy(orders.id);
      return rows.map((row) => row.customers.name);
    } finally {
      await db.$client.end();
    }
  },
});
