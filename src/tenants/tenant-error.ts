/** A request about a tenant that cannot be met. Its message is safe to show to whoever asked. */
export class TenantError extends Error {
  constructor(
    readonly kind: 'invalid' | 'unknown' | 'conflict' | 'busy',
    message: string,
  ) {
    super(message);
  }
}

export const unknownTenant = (name: string) => new TenantError('unknown', `there is no tenant ${JSON.stringify(name)}`);
