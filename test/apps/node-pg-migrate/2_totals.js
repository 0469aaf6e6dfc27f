export function up(pgm) {
  pgm.noTransaction();
  pgm.addColumn('orders', { total: { type: 'integer', check: 'total > 0', comment: 'In cents' } });
  pgm.addTypeValue('stage', 'sent');
  pgm.createIndex('orders', 'customer_id', { concurrently: true });
}
