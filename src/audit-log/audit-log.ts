interface Actor {
  readonly login?: string | undefined;
  readonly tenant?: string | undefined;
  readonly address?: string | undefined;
}

/** `sql` is never written as it is: the log holds its fingerprint. */
export type AuditEvent = Actor &
  (
    | { readonly event: 'refusal'; readonly code: string; readonly reason: string; readonly sql: string | undefined }
    | { readonly event: 'cross_tenant'; readonly sql: string; readonly tables: readonly string[] }
    | { readonly event: 'login'; readonly result: 'accepted' | 'rejected'; readonly code?: string }
    | {
        readonly event: 'admin';
        readonly action: string;
        readonly result: 'done' | 'failed' | 'rejected';
        /** The tenant's new name, or the database that it goes to. */
        readonly to?: string | undefined;
        /** The one that is paused or resumed. */
        readonly database?: string;
        /** The system user who ran the command. */
        readonly user?: string;
      }
  );

export interface AuditLog {
  record(event: AuditEvent): void;
}
