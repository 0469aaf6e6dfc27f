import sys

import psycopg
from psycopg.types import TypeInfo
from psycopg.types.enum import EnumInfo


def say(step, values):
    print(f"{step}: {','.join(map(str, values))}")


def column(cursor):
    return [row[0] for row in cursor]


def work(db):
    say("join", column(db.execute(
        "SELECT c.name || '=' || count(o.id) FROM customers c LEFT JOIN orders o ON o.customer_id = c.id"
        " GROUP BY c.id ORDER BY c.id")))
    say("new id", column(db.execute("INSERT INTO customers (name) VALUES (%s) RETURNING id", ["new"])))
    say("updated", [db.execute("UPDATE orders SET total = total + %s", [1]).rowcount])
    db.commit()

    with db.transaction():
        db.execute("INSERT INTO customers (name) VALUES (%s)", ["kept"])
        with db.transaction():
            db.execute("INSERT INTO customers (name) VALUES (%s)", ["undone"])
            raise psycopg.Rollback()

    # psycopg prepares a query after its fifth use, and deallocates all on a rollback.
    counts = []
    for least in range(12):
        counts += column(db.execute("SELECT count(*) FROM orders WHERE total > %s", [least]))
        db.rollback() if least == 9 else db.commit()
    say("prepared", counts)

    with db.pipeline():
        db.cursor().executemany("INSERT INTO customers (name) VALUES (%s)", [["spare"]] * 7)
    with db.cursor().copy("COPY customers (name) FROM STDIN") as copy:
        copy.write_row(["spare"])
    with db.cursor("spares") as cursor:
        say("cursor", [len(cursor.execute("SELECT id FROM customers WHERE name = %s", ["spare"]).fetchall())])
    say("deleted", [db.execute("DELETE FROM customers WHERE name = ANY (%s)", [["spare"]]).rowcount])

    say("columns", [each.name for each in db.execute("SELECT * FROM orders", binary=True).description])
    say("enum", EnumInfo.fetch(db, "stage").labels)
    say("type", [TypeInfo.fetch(db, "stage").name])


def choose(db, tenants):
    for tenant in tenants:
        with db.transaction():
            db.execute("SELECT set_config('partywall.tenant', %s, true)", [tenant])
            say("chosen", column(db.execute("SELECT name FROM customers ORDER BY id LIMIT 1")))
    try:
        db.execute("SELECT name FROM customers")
    except psycopg.Error as error:
        say("unchosen", [error.sqlstate])


if sys.argv[1] == "version":
    print(psycopg.__version__)
else:
    with psycopg.connect() as connection:
        work(connection) if sys.argv[1] == "work" else choose(connection, sys.argv[2:])
