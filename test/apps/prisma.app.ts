import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { PrismaPg } from '@prisma/adapter-pg';
import { beforeAll, expect } from 'vitest';
import { scratchFolder } from '../support/cli.js';
import { execute, pathOf } from './execute.js';
import { testApp } from './two-tenants.js';

const MIGRATIONS = ['1_orders', '2_by_customer'];
const CLI = [process.execPath, pathOf('node_modules/prisma/build/index.js')];

const prisma = (args, url) =>
  execute([...CLI, ...args], pathOf('prisma'), {
    DATABASE_URL: url,
    CHECKPOINT_DISABLE: '1',
    PRISMA_HIDE_UPDATE_MESSAGE: '1',
  });

beforeAll(() => prisma(['generate', '--no-hints'], 'postgres://127.0.0.1:1/unused'));

testApp('Prisma', ['database', 'schema as_public', 'row', 'adopted'], {
  async deploy(url, release) {
    const folder = scratchFolder();
    const released = MIGRATIONS.slice(0, release).map((name) => `migrations/${name}`);
    for (const path of ['schema.prisma', ...released])
      cpSync(pathOf(`prisma/${path}`), join(folder, path), { recursive: true });

    const output = await prisma(['migrate', 'deploy', '--schema', join(folder, 'schema.prisma')], url);
    expect(
      MIGRATIONS.filter((name) => output.includes(name)),
      output,
    ).toEqual([MIGRATIONS[release - 1]]);
  },

  async work(connectionString, name) {
    const { PrismaClient } = await import('@prisma/client');
    const db = new PrismaClient({ adapter: new PrismaPg({ connectionString }) });
    try {
      await db.$transaction(
        async (tx) => {
          const { id } = await tx.customer.create({ data: { name, orders: { create: [{ tags: [name] }, {}] } } });
          await tx.order.updateMany({ where: { customerId: id, tags: { has: name } }, data: { stage: 'paid' } });
        },
        { maxWait: 60_000, timeout: 60_000 },
      );
      await db.customer.upsert({ where: { name }, create: { name }, update: { name } });
      const paid = await db.order.findMany({
        where: { stage: 'paid' },
        include: { customer: true },
        orderBy: { id: 'asc' },
      });
      expect(await db.order.count()).toBe(paid.length * 2);
      return paid.map(({ customer }) => customer.name);
    } finally {
      await db.$disconnect();
    }
  },
});
