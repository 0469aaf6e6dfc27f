import io
import os
import sys

import django
import psycopg2
from django.conf import settings
from django.core.management import call_command
from django.db import DatabaseError, connection, models, transaction

settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ.get("PGDATABASE")}},
    INSTALLED_APPS=["__main__"],
    DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    USE_TZ=True,
)
django.setup()


class Customer(models.Model):
    name = models.TextField()

    class Meta:
        app_label, db_table = "__main__", "customers"


class Order(models.Model):
    customer = models.ForeignKey(Customer, models.DO_NOTHING, related_name="orders")
    total = models.IntegerField()

    class Meta:
        app_label, db_table = "__main__", "orders"


def say(step, values):
    print(f"{step}: {','.join(map(str, values))}")


def work():
    customers = Customer.objects.annotate(n=models.Count("orders")).order_by("id")
    say("join", [f"{each.name}={each.n}" for each in customers])
    say("new id", [Customer.objects.create(name="new").id])
    say("updated", [Order.objects.update(total=models.F("total") + 1)])

    with transaction.atomic():
        list(Order.objects.select_related("customer").select_for_update())
        Customer.objects.get_or_create(name="kept")
        with transaction.atomic():
            Customer.objects.create(name="undone")
            transaction.set_rollback(True)
        connection.check_constraints()

    say("prepared", [Order.objects.filter(total__gt=least).count() for least in range(12)])
    Customer.objects.bulk_create(Customer(name="spare") for _ in range(8))
    spares = Customer.objects.filter(name="spare")
    # Outside a transaction this is a cursor WITH HOLD.
    say("cursor", [len(list(spares.iterator(chunk_size=3)))])
    say("deleted", spares.delete()[:1])

    with connection.cursor() as cursor:
        inspector = connection.introspection
        constraints = inspector.get_constraints(cursor, "orders")
        say("tables", sorted(set(inspector.table_names(cursor))))
        say("columns", [each.name for each in inspector.get_table_description(cursor, "orders")])
        say("primary key", [inspector.get_primary_key_column(cursor, "orders")])
        say("references", [table for _, table in inspector.get_relations(cursor, "orders").values()])
        say("indexes", [name for name, each in constraints.items() if each["index"]])
    source = io.StringIO()
    call_command("inspectdb", "orders", stdout=source)
    say("inspectdb", [line for line in source.getvalue().splitlines() if line.startswith(("class", "# The error"))])


def choose(tenants):
    for tenant in tenants:
        with transaction.atomic(), connection.cursor() as cursor:
            cursor.execute("SELECT set_config('partywall.tenant', %s, true)", [tenant])
            say("chosen", [Customer.objects.first().name])
    try:
        Customer.objects.first()
    except DatabaseError as error:
        say("unchosen", [error.__cause__.pgcode])


if sys.argv[1] == "version":
    print(f"{django.get_version()} on psycopg2 {psycopg2.__version__.split()[0]}")
elif sys.argv[1] == "choose":
    choose(sys.argv[2:])
else:
    work()
