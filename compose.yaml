# A sample to try on your own machine: its passwords are public, so its ports are on loopback only.
name: partywall

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_DB: shop
      POSTGRES_PASSWORD: sample-superuser
    volumes:
      - ./config/compose/shop.sql:/docker-entrypoint-initdb.d/shop.sql:ro
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which opens only after shop.sql has run.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 2s
      retries: 30

  partywall:
    build: .
    environment:
      DATABASE_URL: postgres://shop_owner:sample-owner@postgres/shop
      ADMIN_TOKEN: sample-admin-token
    volumes:
      - ./config/compose:/etc/partywall:ro
    ports: ["127.0.0.1:6432:6432", "127.0.0.1:9187:9187"]
    # Longer than timeouts.shutdown, so that open transactions can finish.
    stop_grace_period: 30s
    depends_on:
      postgres: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./config/prometheus:/etc/prometheus:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/partywall.json
    volumes:
      - ./config/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  postgres:
