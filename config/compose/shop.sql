-- The sample database of compose.yaml. The proxy's role owns the tables and is no superuser.
CREATE ROLE shop_owner LOGIN CREATEDB CREATEROLE PASSWORD 'sample-owner';
ALTER DATABASE shop OWNER TO shop_owner;
SET ROLE shop_owner;

CREATE TABLE currencies (code text PRIMARY KEY);
CREATE TABLE products (
  id bigint GENERATED ALWAYS AS IDENTITY,
  tenant_id integer NOT NULL,
  name text NOT NULL,
  price numeric NOT NULL,
  currency text NOT NULL DEFAULT 'EUR' REFERENCES currencies,
  PRIMARY KEY (tenant_id, id)
);

INSERT INTO currencies VALUES ('EUR'), ('GBP');
INSERT INTO products (tenant_id, name, price)
VALUES (1, 'Rye loaf', 4.20), (1, 'Croissant', 1.60), (2, 'Tulips', 9.50), (2, 'Fern', 14.00);
