import type { TenantChange } from '../../isolation/index.js';
import { cancelledByUser, Refused } from '../../routing/refused.js';
import { SqlError } from '../../wire/sql-error.js';
import { type Change, isTrue, type Run } from '../statement/run.js';
import { FOR_REPLIES, Wait } from '../statement/wait.js';
import type { Situation } from './situation.js';

/** Who asks to cancel a client's statement by its process id. */
export interface Canceller {
  readonly login: string;
  readonly tenant: string | undefined;
}

export interface ErrandServices {
  /** Resolves with false alike for another tenant's client and for none. */
  readonly sessions: { cancel(request: { processId: number; by: Canceller }): Promise<boolean> };
  /** Resolves once this process serves the tenants as they then are. Fails with a `SqlError`. */
  changeTenant(change: TenantChange, by: { login: string; address: string | undefined }): Promise<void>;
}

/** For an errand that is not alone in its transaction. */
export function errandInBlock(change: Extract<Change, { kind: 'cancel' | 'manage' }>, { plan }: Run): SqlError {
  if (change.kind === 'cancel')
    return new Refused('unsupported', '0A000', 'pg_cancel_backend must be the only statement of its Query');
  return new SqlError('25001', `${plan.tag} cannot run inside a transaction block`, {
    detail: 'It changes a tenant, which a rollback could not undo.',
    hint: 'Send it alone, outside a transaction.',
  });
}

/** What the proxy does for a statement before it is answered. It is done once, however often the message is decided. */
export class Errands {
  outcome: boolean | undefined;
  readonly #services: ErrandServices;
  readonly #situation: Situation;

  constructor(services: ErrandServices, situation: Situation) {
    this.#services = services;
    this.#situation = situation;
  }

  /** It goes ahead of the wait for a connection, which the statement to be cancelled may be holding. */
  cancel({ changes, target, caller }: Run): Wait | undefined {
    const change = changes.find((each) => each.kind === 'cancel');
    return (
      change &&
      this.#start(() => {
        if (change.processId === this.#situation.processId) throw cancelledByUser();
        const by = { login: caller.choice.identity.login.name, tenant: target.tenant?.name };
        return this.#services.sessions.cancel({ processId: change.processId, by });
      })
    );
  }

  manage(run: Run): Wait | undefined {
    const effect = run.changes.find((each) => each.kind === 'manage');
    return (
      effect &&
      this.#start(() => {
        const { state, lease, client } = this.#situation;
        const { choice } = run.caller;
        const { change } = effect;
        // The change would wait for work that this client's own pipeline has left uncommitted.
        if (state.status !== 'I' || lease.link?.traces.hasServed(change.tenant)) throw errandInBlock(effect, run);
        if (isTrue(lease.settings.values.get('default_transaction_read_only') ?? 'off'))
          throw new SqlError('25006', `cannot execute ${run.plan.tag} in a read-only transaction`);
        choice.permitManaging(change.tenant);
        if (change.action === 'rename') choice.permitManaging(change.to);
        const by = { login: choice.identity.login.name, address: client.address };
        return this.#services.changeTenant(change, by).then(() => true);
      })
    );
  }

  /** Ends the work on one client message. */
  forget(): void {
    this.outcome = undefined;
  }

  #start(errand: () => Promise<boolean>): Wait | undefined {
    const { lease, state } = this.#situation;
    if (this.outcome !== undefined) return undefined;
    if (lease.owesReplies) return FOR_REPLIES;
    // The statement is about to fail.
    if (state.status === 'E') return undefined;
    return new Wait(
      errand().then((outcome) => {
        this.outcome = outcome;
      }),
    );
  }
}
