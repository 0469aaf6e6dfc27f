import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import type { z } from 'zod';
import type { AuditLog } from '../audit-log/audit-log.js';
import type { Config } from '../config/config.js';
import type { Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { RecentRefusal } from '../telemetry/recent-refusals.js';
import type { CostReport } from '../telemetry/statement-costs.js';
import type { Logins } from '../tenants/logins.js';
import type { Tenant } from '../tenants/tenant-record.js';

export interface HttpContext {
  readonly metrics: Metrics;
  readonly log: Logger;
  readonly audit?: AuditLog;
  /** The config in force. Without it, the admin API is off. */
  readonly config?: () => Config;
  readonly tenants?: () => readonly Tenant[];
  /** The config's and the registry's. */
  readonly logins?: () => Logins | undefined;
  readonly recentRefusals?: (tenant?: string) => Promise<readonly RecentRefusal[]>;
  readonly statementCosts?: (tenant: string) => Promise<CostReport>;
  /** Whether the proxy is stopping, and which databases answered their latest check. */
  readonly readiness?: () => Promise<{
    readonly draining: boolean;
    readonly databases: Readonly<Record<string, boolean>>;
  }>;
  /** Awaited before a change is answered, so that this proxy already serves it. */
  readonly tenantsChanged?: () => Promise<void>;
  /** Each resolves once it is done in every process. */
  readonly pauses?: Record<'pause' | 'resume', (database: string) => Promise<void>> & {
    readonly databases: readonly string[];
  };
}

export interface Reply {
  readonly status: number;
  readonly body: string | Readable;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface AdminCall {
  readonly config: Config;
  readonly request: IncomingMessage;
  readonly query: URLSearchParams;
  /** The path's `{name}`, decoded. */
  readonly name: string;
  /** The JSON body, if the route has a `body`. Otherwise `request` is unread. */
  readonly body: unknown;
  readonly dryRun: boolean;
  readonly pauses: HttpContext['pauses'];
}

/** A route behind `admin_token`. The OpenAPI description is made from these. */
export interface AdminRoute {
  readonly method: 'GET' | 'POST' | 'DELETE';
  readonly path: string;
  readonly operation: string;
  readonly summary: string;
  readonly body?: z.ZodType;
  /** Its query parameters, each with its description. Any other is refused. */
  readonly query?: Readonly<Record<string, string>>;
  readonly success: { readonly status: number; readonly schema: object; readonly type?: string };
  /** It changes nothing in the registry, so it waits for no other call. */
  readonly staysInProxy?: boolean;
  answer(call: AdminCall): Promise<Reply>;
}

export const DRY_RUN = { dry_run: '`true` checks everything and changes nothing' };

/** For an answer that may hold a password. */
export const NO_STORE = { 'cache-control': 'no-store' };

export class HttpError extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly headers: Reply['headers'] = {},
  ) {
    super(message);
  }
}

export const invalid = (message: string) => new HttpError(400, 'invalid', message);

export const json = (status: number, value: unknown, headers: Reply['headers'] = {}): Reply => ({
  status,
  body: `${JSON.stringify(value)}\n`,
  headers: { 'content-type': 'application/json', ...headers },
});
