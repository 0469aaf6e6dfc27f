import asyncio
import sys

import asyncpg


def say(step, values):
    print(f"{step}: {','.join(map(str, values))}")


async def work(pool):
    say("join", [row[0] for row in await pool.fetch(
        "SELECT c.name || '=' || count(o.id) FROM customers c LEFT JOIN orders o ON o.customer_id = c.id"
        " GROUP BY c.id ORDER BY c.id")])
    say("new id", [await pool.fetchval("INSERT INTO customers (name) VALUES ($1) RETURNING id", "new")])
    say("updated", (await pool.execute("UPDATE orders SET total = total + $1", 1)).split()[1:])

    async with pool.acquire() as db:
        async with db.transaction():
            await db.execute("INSERT INTO customers (name) VALUES ($1)", "kept")
            savepoint = db.transaction()
            await savepoint.start()
            await db.execute("INSERT INTO customers (name) VALUES ($1)", "undone")
            await savepoint.rollback()

        count = await db.prepare("SELECT count(*) FROM orders WHERE total > $1")
        say("prepared", [await count.fetchval(least) for least in range(12)])

        await db.executemany("INSERT INTO customers (name) VALUES ($1)", [["spare"]] * 7)
        await db.copy_records_to_table("customers", columns=["name"], records=[["spare"]])
        async with db.transaction():
            spares = db.cursor("SELECT id FROM customers WHERE name = $1", "spare", prefetch=3)
            say("cursor", [len([row async for row in spares])])
        say("deleted", (await db.execute("DELETE FROM customers WHERE name = ANY ($1)", ["spare"])).split()[1:])

        # An enum, an array of it and a row type each make asyncpg query the catalogs.
        say("columns", [each.name for each in (await db.prepare("SELECT * FROM orders")).get_attributes()])
        say("enum", await db.fetchval("SELECT $1::stage[]", ["open", "paid"]))
        say("row type", (await db.fetchval("SELECT c FROM customers c LIMIT 1")).keys())
        await db.set_type_codec("stage", encoder=str, decoder=str.upper)
        say("codec", [await db.fetchval("SELECT stage FROM orders LIMIT 1")])


async def choose(pool, tenants):
    for tenant in tenants:
        # The pool's reset on release ends the choice.
        async with pool.acquire() as db:
            await db.execute("SELECT set_config('partywall.tenant', $1, false)", tenant)
            say("chosen", [await db.fetchval("SELECT name FROM customers ORDER BY id LIMIT 1")])
    try:
        await pool.fetchval("SELECT name FROM customers ORDER BY id LIMIT 1")
    except asyncpg.PostgresError as error:
        say("unchosen", [error.sqlstate])


async def main():
    async with asyncpg.create_pool() as pool:
        await (work(pool) if sys.argv[1] == "work" else choose(pool, sys.argv[2:]))


if sys.argv[1] == "version":
    print(asyncpg.__version__)
else:
    asyncio.run(main())
