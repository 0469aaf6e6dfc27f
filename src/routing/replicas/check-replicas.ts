import { describeAddress } from '../../catalog/direct-connection.js';
import type { DatabaseConfig } from '../../config/config.js';
import { Probe } from '../../pool/probe.js';
import { parseEndpoint } from '../../wire/endpoint.js';
import { CLUSTER_SQL } from './primary-log.js';
import { anotherCluster } from './replica.js';

/** Undefined if the server cannot be asked. */
async function clusterAt(url: string): Promise<string | undefined> {
  let cluster: string | undefined;
  const probe = new Probe<{ cluster: string }>({
    endpoint: () => parseEndpoint(url),
    question: `SELECT ${CLUSTER_SQL} AS cluster`,
    heard: async ({ row }) => {
      cluster = row.cluster;
    },
    failed: () => {},
  });
  await probe.ask();
  probe.hangUp();
  return cluster;
}

/** Throws for a replica that can never serve this database. One that is away is judged when it is back. */
export async function checkReplicas({ name, url, replicas = [] }: DatabaseConfig): Promise<void> {
  if (replicas.length === 0) return;
  const [primary, ...clusters] = await Promise.all([url, ...replicas].map(clusterAt));
  const home = parseEndpoint(url);
  for (const [index, replica] of replicas.entries()) {
    const [cluster, own] = [clusters[index], parseEndpoint(replica)];
    const differing = (['database', 'user'] as const).find((part) => own[part] !== home[part]);
    const cause =
      cluster && primary && cluster !== primary
        ? anotherCluster(cluster, primary)
        : differing && `its ${differing} must be the primary's, "${home[differing]}"`;
    if (cause) throw new Error(`cannot use ${describeAddress(replica)} as a replica of "${name}": ${cause}`);
  }
}
