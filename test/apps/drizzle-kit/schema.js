import { index, integer, pgEnum, pgTable, serial, text } from 'drizzle-orm/pg-core';

const isSecondRelease = process.env.RELEASE === '2';

export const stage = pgEnum('stage', ['open', 'paid']);

export const customers = pgTable('customers', { id: serial().primaryKey(), name: text().notNull().unique() });

export const orders = pgTable(
  'orders',
  {
    id: integer().primaryKey().generatedAlwaysAsIdentity(),
    customer: integer().references(() => customers.id, { onDelete: 'cascade' }),
    stage: stage().default('open'),
    ...(isSecondRelease && { total: integer() }),
  },
  (table) => [index('by_customer').on(table.customer)],
);
