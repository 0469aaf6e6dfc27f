import sys

import psycopg2
import sqlalchemy as sa
from sqlalchemy.orm import Session, declarative_base, joinedload, relationship

Base = declarative_base()


class Customer(Base):
    __tablename__ = "customers"
    id = sa.Column(sa.Integer, primary_key=True)
    name = sa.Column(sa.Text)
    orders = relationship("Order")


class Order(Base):
    __tablename__ = "orders"
    id = sa.Column(sa.Integer, primary_key=True)
    customer_id = sa.Column(sa.ForeignKey("customers.id"))
    total = sa.Column(sa.Integer)


def say(step, values):
    print(f"{step}: {','.join(map(str, values))}")


def work(engine):
    with Session(engine) as db:
        customers = db.query(Customer).options(joinedload(Customer.orders)).order_by(Customer.id).limit(9)
        say("join", [f"{each.name}={len(each.orders)}" for each in customers])
        customer = Customer(name="new")
        db.add(customer)
        db.commit()
        say("new id", [customer.id])
        say("updated", [db.query(Order).update({Order.total: Order.total + 1})])

        db.add(Customer(name="kept"))
        savepoint = db.begin_nested()
        db.add(Customer(name="undone"))
        db.flush()
        savepoint.rollback()
        db.commit()

        say("prepared", [db.query(Order).filter(Order.total > least).count() for least in range(12)])
        db.add_all(Customer(name="spare") for _ in range(8))
        spares = db.query(Customer).filter_by(name="spare")
        say("cursor", [len(list(spares.yield_per(3)))])
        say("deleted", [spares.delete()])
        db.commit()

    reflected = sa.MetaData()
    reflected.reflect(engine, views=True)
    orders = reflected.tables["orders"]
    say("tables", sorted(reflected.tables))
    say("columns", orders.columns.keys())
    say("primary key", orders.primary_key.columns.keys())
    say("references", [key.column.table.name for key in orders.foreign_keys])
    say("indexes", [index.name for index in orders.indexes])
    say("enum", orders.c.stage.type.enums)
    inspector = sa.inspect(engine)
    say("exists", [name for name in ["orders", "missing"] if inspector.has_table(name)])
    say("schemas", [name for name in inspector.get_schema_names() if name != "information_schema"])


@sa.event.listens_for(Session, "after_begin")
def choose_tenant(session, transaction, connection):
    if "tenant" in session.info:
        connection.execute(sa.select(sa.func.set_config("partywall.tenant", session.info["tenant"], True)))


def choose(engine, tenants):
    for tenant in tenants:
        with Session(engine, info={"tenant": tenant}) as db:
            say("chosen", [db.query(Customer).order_by(Customer.id).first().name])
    try:
        Session(engine).query(Customer).first()
    except sa.exc.DBAPIError as error:
        say("unchosen", [error.orig.pgcode])


if sys.argv[1] == "version":
    print(f"{sa.__version__} on psycopg2 {psycopg2.__version__.split()[0]}")
elif sys.argv[1] == "work":
    work(sa.create_engine("postgresql://"))
else:
    choose(sa.create_engine("postgresql://"), sys.argv[2:])
