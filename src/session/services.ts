import type { Authenticator } from '../auth/authenticator.js';
import type { Config } from '../config/config.js';
import type { Targets } from '../routing/targets.js';
import type { StatementCosts } from '../telemetry/statement-costs.js';
import type { SessionServices } from './client/services.js';
import type { SessionTable } from './session-table.js';

/** What all the sessions of one proxy share. A reload replaces the parts that are not read-only. */
export interface Services extends SessionServices {
  config: Config;
  draining: boolean;
  authenticator: Authenticator;
  targets: Targets;
  readonly sessions: SessionTable;
  readonly costs: StatementCosts;
}
