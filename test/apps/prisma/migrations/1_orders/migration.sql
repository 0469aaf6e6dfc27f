CREATE TYPE "Stage" AS ENUM ('open', 'paid');

CREATE TABLE "Customer" ("id" SERIAL PRIMARY KEY, "name" TEXT NOT NULL);

CREATE TABLE "Order" (
  "id" SERIAL PRIMARY KEY,
  "customerId" INTEGER NOT NULL REFERENCES "Customer" ("id") ON DELETE RESTRICT ON UPDATE CASCADE,
  "stage" "Stage" NOT NULL DEFAULT 'open',
  "tags" TEXT[]
);

CREATE UNIQUE INDEX "Customer_name_key" ON "Customer" ("name");
