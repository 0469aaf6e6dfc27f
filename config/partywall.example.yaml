# yaml-language-server: $schema=./partywall.schema.json
# Copy this file to partywall.yaml, edit it, and run `partywall check`.
# Only `databases` and `logins` are required. docs/configuration.md describes every key.
# ${NAME} in a value reads the environment. Inside { } or [ ] it needs quotes.

listen: 127.0.0.1:6432 # where apps connect
http: 127.0.0.1:9187 # /metrics and /healthz
# admin_token: ${ADMIN_TOKEN} # turns on the admin API
# migrations: db # db/shared/*.sql and db/tenant/*.sql
log_level: info
# audit_log: audit.jsonl # without it, audit records go to the main log
# tls: { cert: server.crt, key: server.key, require: true }

# The first database is the default. Its role should own the tables and be no superuser.
databases:
  main:
    url: ${DATABASE_URL}
    pool_size: 20

# Row tenants share tables, and see the rows whose tenant_column holds their id.
# A schema tenant has tables of its own, in the schema named schema_prefix + its name.
isolation: row
tenant_column: tenant_id
schema_prefix: tenant_
shared_schemas: [public]

# true: Postgres enforces the rules too, inside triggers and functions. Run `partywall harden` first.
hardened: false

# A shared table with the tenant column needs no rule. Any other is refused until it has one.
tables:
  currencies: global # all tenants read it, none writes it
  billing.invoices: hidden # no tenant reads or writes it
  shops: { column: id } # its tenant column has another name
  # slices: { through: cake_id } # a row belongs to whoever owns the row that this foreign key points to
  # moulds: { shared: true } # all tenants also read the rows whose tenant column is NULL
  # holidays: { global: true, writers: [app] } # only these logins write it
# A role opens only the tables that it lists. :baker is an attribute of the login.
# roles:
#   baker:
#     cakes: { allow: [select, update], where: "baker_id = :baker", hide: [cost] }

# Your own functions that tenants may call. The proxy does not filter what they read or write.
functions:
  trusted: [format_price]

tenants:
  bakery: { id: 1 }
  florist: { id: 2 }
  bookshop:
    isolation: schema
    timeouts: { statement: 5s }
    # limits: { connections: 50 }
# A password is plain text, or a verifier from `partywall password`.
logins:
  bakery: { password: "${BAKERY_PASSWORD}", tenant: bakery }
  florist: { password: "${FLORIST_PASSWORD}", tenant: florist }
  bookshop: { password: "${BOOKSHOP_PASSWORD}", tenant: bookshop }
  # One pool for every tenant: connect as app.bakery, or SET partywall.tenant.
  # app: { password: "${APP_PASSWORD}", tenants: all, choose_by: [user, setting] }
  # The password is a signed token, whose claim names the tenant.
  # web: { jwt: { secret: "${JWT_SECRET}", claim: tenant } }
  # With a role. A token's attributes go under jwt, as attributes: { baker: sub }.
  # oven: { password: "${OVEN_PASSWORD}", tenant: bakery, role: baker, attributes: { baker: 7 } }
  # Reads every tenant's shared rows. Each statement goes to the audit log.
  # reports: { password: "${REPORTS_PASSWORD}", tenants: all, cross_tenant: true }

timeouts:
  statement: 30s
  statement_max: 2min # lets a client raise its statement_timeout this far
  # rules: [{ tables: [cakes], kinds: [select], statement: 1min }] # the first that matches
  transaction: off
  idle_in_transaction: 1min
  login: 10s

limits:
  # For each tenant:
  connections: off
  # concurrent_statements: 10 # by default, all but one of the pool's connections
  statements_per_second: off
  queue_length: 10000 # clients waiting for a server connection
  queue_wait: 1min
  statement_size: 16MB # SQL text
  # For the whole proxy:
  message_size: 256MB # any other message, such as a statement's parameters
  pending_logins: 5000 # connections that have not logged in yet

metrics:
  tenant_labels: 100 # further tenants are counted together
