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

export const nameTaken = (name: string) => new TenantError('conflict', `tenant "${name}" already exists`);

export const idTaken = (owner?: string) =>
  new TenantError(
    'conflict',
    `${owner === undefined ? 'another tenant' : `tenant "${owner}"`} already has that id, so they would share rows`,
  );
