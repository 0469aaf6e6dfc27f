import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { Config, TenantConfig } from '../../config/config.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import type { TenantLookup } from '../explain/explain-as.js';

// Copying every tenant to a thread would hold up clients, so the thread asks for those that a text names.

export interface TenantLine {
  readonly port: MessagePort;
  /** Set to 1 once the answer is on the port. */
  readonly answered: Int32Array;
}

type Answer = readonly (readonly [Tenant, TenantConfig | undefined])[];

/** The line closes with the thread that it is given to. */
export function serveTenants(config: Config, list: () => readonly Tenant[]): TenantLine {
  const { port1, port2: port } = new MessageChannel();
  const answered = new Int32Array(new SharedArrayBuffer(4));
  port1.on('message', (folded: string) => {
    const found = list().filter(({ name }) => name.toLowerCase() === folded);
    port1.postMessage(found.map((tenant) => [tenant, config.tenants.get(tenant.name)] as const) satisfies Answer);
    Atomics.store(answered, 0, 1);
    Atomics.notify(answered, 0);
  });
  port1.unref();
  return { port, answered };
}

/** It blocks the thread, as a tenant is chosen without waiting. Adds the config's entries to `configured`. */
export function askForTenants({ port, answered }: TenantLine, configured: Map<string, TenantConfig>): TenantLookup {
  const known = new Map<string, Answer>();
  function ask(folded: string): Answer {
    Atomics.store(answered, 0, 0);
    port.postMessage(folded);
    Atomics.wait(answered, 0, 0);
    const answer: Answer = receiveMessageOnPort(port)?.message;
    for (const [{ name }, entry] of answer) if (entry) configured.set(name, entry);
    known.set(folded, answer);
    return answer;
  }
  return (name) => (known.get(name.toLowerCase()) ?? ask(name.toLowerCase())).map(([tenant]) => tenant);
}
