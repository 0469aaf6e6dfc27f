import { EntitySchema, ForeignKeyConstraintViolationException, MikroORM } from '@mikro-orm/postgresql';
import { expect } from 'vitest';
import { testApp } from './two-tenants.js';

const id = { type: 'number', primary: true };

const entitiesOf = (release) => [
  new EntitySchema({ name: 'Customer', properties: { id, name: { type: 'string', unique: true } } }),
  new EntitySchema({
    name: 'Order',
    properties: {
      id,
      customer: { kind: 'm:1', entity: 'Customer', index: true },
      stage: { enum: true, items: ['open', 'paid'], default: 'open' },
      ...(release === 2 && { total: { type: 'number', nullable: true } }),
    },
  }),
];

async function withOrm(clientUrl, release, use) {
  const orm = await MikroORM.init({ clientUrl, entities: entitiesOf(release) });
  return use(orm).finally(() => orm.close());
}

testApp('MikroORM', ['database', 'schema as_public', 'schema own_role as_public', 'row'], {
  deploy: (url, release) =>
    withOrm(url, release, async ({ schema }) => {
      const pending = async () => (await schema.getUpdateSchemaSQL({ wrap: false })).trim();
      if (release === 2) expect(await pending()).toBe('alter table "order" add column "total" int null;');
      await schema.updateSchema();
      expect(await pending()).toBe('');
    }),

  work: (url, word) =>
    withOrm(url, 1, async (orm) => {
      const em = orm.em.fork();
      await em.persist(em.create('Order', { customer: { name: word } })).flush();
      await expect(em.insert('Order', { customer: -1 })).rejects.toThrow(ForeignKeyConstraintViolationException);

      const orders = await em.fork().findAll('Order', { populate: ['customer'], orderBy: { id: 'asc' } });
      return orders.map(({ customer }) => customer.name);
    }),
});
