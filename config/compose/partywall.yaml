# yaml-language-server: $schema=../partywall.schema.json
# The config that compose.yaml serves. In a container, loopback cannot be reached from outside.
listen: 0.0.0.0:6432
http: 0.0.0.0:9187
admin_token: ${ADMIN_TOKEN}

databases:
  main: { url: "${DATABASE_URL}" }

tables:
  currencies: global

tenants:
  bakery: { id: 1 }
  florist: { id: 2 }

logins:
  bakery: { password: sample-bakery, tenant: bakery }
  florist: { password: sample-florist, tenant: florist }
