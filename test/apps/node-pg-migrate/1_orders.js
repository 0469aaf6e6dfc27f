export function up(pgm) {
  pgm.createType('stage', ['open', 'paid']);
  pgm.createTable('customers', { id: 'id', name: { type: 'text', notNull: true } });
  pgm.createTable('orders', {
    id: 'id',
    customer_id: { type: 'integer', notNull: true, references: 'customers', onDelete: 'CASCADE' },
    stage: { type: 'stage', default: 'open' },
  });
  pgm.createView('buyers', {}, 'SELECT c.id, c.name FROM customers c JOIN orders o ON o.customer_id = c.id');
}
