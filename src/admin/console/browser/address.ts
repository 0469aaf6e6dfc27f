import { element } from './dom.js';

/** The tenant whose page the address names. */
export const addressedTenant = () => new URLSearchParams(location.hash.slice(1)).get('tenant');

export function tenantLink(tenant: string): HTMLElement {
  const link = element('a', '', tenant);
  link.setAttribute('href', `#${new URLSearchParams({ tenant })}`);
  return link;
}
