export const SHOPS = ['bakery', 'florist', 'bookshop'] as const;

export type Shop = (typeof SHOPS)[number];

export const TENANTS = {
  bakery: { id: 1 },
  florist: { id: 2 },
  bookshop: { isolation: 'schema' },
} satisfies Record<Shop, object>;

export const TABLE_RULES = { currencies: 'global' };

/** The bakery and the florist share the tables in `public`. The bookshop has a schema of its own. */
export const SHOPS_SQL = `
  CREATE TABLE currencies (code text PRIMARY KEY, name text NOT NULL);
  INSERT INTO currencies VALUES ('EUR', 'Euro'), ('GBP', 'Pound sterling');

  CREATE TABLE products (
    id serial PRIMARY KEY,
    tenant_id integer NOT NULL,
    name text NOT NULL,
    price numeric(8, 2) NOT NULL,
    UNIQUE (tenant_id, id)
  );
  INSERT INTO products (tenant_id, name, price)
  VALUES (1, 'Rye loaf', 4.20), (2, 'Tulips', 9.00), (1, 'Croissant', 1.80), (2, 'Fern', 14.50);

  CREATE TABLE orders (
    id serial PRIMARY KEY,
    tenant_id integer NOT NULL,
    product_id integer NOT NULL,
    quantity integer NOT NULL,
    FOREIGN KEY (tenant_id, product_id) REFERENCES products (tenant_id, id)
  );
  INSERT INTO orders (tenant_id, product_id, quantity) VALUES (1, 1, 2), (1, 3, 12), (2, 2, 3), (2, 4, 1);

  CREATE SCHEMA tenant_bookshop;
  CREATE TABLE tenant_bookshop.products (id serial PRIMARY KEY, name text NOT NULL, price numeric(8, 2) NOT NULL);
  INSERT INTO tenant_bookshop.products (name, price) VALUES ('Road atlas', 19.90), ('Dictionary', 24.00);

  CREATE TABLE tenant_bookshop.orders (
    id serial PRIMARY KEY,
    product_id integer NOT NULL REFERENCES tenant_bookshop.products,
    quantity integer NOT NULL
  );
  INSERT INTO tenant_bookshop.orders (product_id, quantity) VALUES (1, 1), (2, 5);
`;
