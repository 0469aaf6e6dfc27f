FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
# The embedded Postgres is optional, and only the demo falls back on it.
RUN npm ci --include=dev --omit=optional --ignore-scripts --no-audit
COPY src src
RUN npm run build -- --noCheck && rm dist/.tsbuildinfo
RUN npm prune --omit=dev --omit=optional --ignore-scripts --no-audit

FROM node:22-slim
RUN apt-get update && apt-get install -y --no-install-recommends tini && rm -rf /var/lib/apt/lists/*
ENV NODE_ENV=production
# Set this if the config's `http` has another port.
ENV HEALTH_URL=http://127.0.0.1:9187/healthz
COPY --from=build /app/package.json /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY config/partywall.schema.json /app/config/
COPY LICENSE /app/
# Mount the folder that holds partywall.yaml here.
WORKDIR /etc/partywall
# The image's `node` user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 6432 9187
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
  CMD ["node", "-e", "fetch(process.env.HEALTH_URL).then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1))"]
# As process 1, Node would ignore a signal that it has no handler for, and reap no orphan.
ENTRYPOINT ["tini", "-s", "--", "node", "/app/dist/cli/main.js"]
CMD ["serve"]
