import type { TenantCheck } from './plan.js';

const CANONICAL: Record<TenantCheck['family'], (value: string) => string> = {
  integer: (value) =>
    value
      .trim()
      .replace(/^\+?(-?)0*(?=\d)/, '$1')
      .replace(/\.0*$/, ''),
  uuid: (value) => value.toLowerCase().replace(/[{}-]/g, ''),
  text: (value) => value,
};

/** Whether a value that the client gave for a tenant column is some spelling of the tenant's id. */
export function spellsId(given: string | null, id: string | undefined, family: TenantCheck['family']): boolean {
  return given !== null && id !== undefined && (given === id || CANONICAL[family](given) === CANONICAL[family](id));
}
