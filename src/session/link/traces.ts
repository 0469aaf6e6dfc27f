import { Secrecy, stricter } from '../../isolation/index.js';
import { affectsPlans, FOLDED, READ_AT_PARSE, type SettingValues } from '../../pool/settings.js';
import { followsClient } from '../../routing/setting-changes.js';
import type { TimeLimit } from '../../routing/statement-timeout.js';
import type { Target } from '../../routing/targets.js';
import type { Change, Run } from '../statement/run.js';
import { addCustomNames } from './leftovers/custom-names.js';

/** What the client must catch up with before it hears that its transaction is over. */
export interface News {
  readonly notifies: boolean;
  /** The targets whose own objects have changed. */
  readonly redefined: ReadonlySet<Target> | undefined;
}

const NOTIFIES: News = { notifies: true, redefined: undefined };

/** A question for the server, once the transaction is over. */
export type Doubt = { readonly about: 'settings'; readonly names: readonly string[] } | { readonly about: 'holdings' };

/** The statements that may have run the code of a tenant with its own role. */
export interface TenantCode {
  /** The latest. */
  run: Run;
  /** The custom settings that they seem to name. */
  readonly names: Set<string>;
  /** One of them may have made a function. */
  mayDefine: boolean;
}

/**
 * What a client's statements may have left on a borrowed connection. Each is noted when it is sent, as that is safe
 * whether or not it then runs.
 */
export class Traces {
  #secrecy: Secrecy = Secrecy.none;
  #heldCursorLimit: TimeLimit | undefined;
  /** The tenants that it has worked for: the first, and any others. */
  #tenant: string | undefined;
  #otherTenants: Set<string> | undefined;
  #inserted = false;
  #mayHaveWritten = false;
  /** The database's own code that has run. `opaque` code may have changed any setting. */
  #code: 'none' | 'some' | 'opaque' = 'none';
  /** Settings that have changed to a value that the proxy does not know yet, by what reads them. */
  readonly #unsettled = { parsing: false, planning: false, folding: false };
  /** Settings that may have changed for good. */
  #touched: Set<string> | undefined;
  /** Whether the client has something here that cannot follow it to another server. */
  #holdings: 'none' | 'pinned' | 'unknown';
  #news: News | undefined;
  #tenantCode: TenantCode | undefined;
  #deallocatesAll = false;

  constructor(isPinned: boolean) {
    this.#holdings = isPinned ? 'pinned' : 'none';
  }

  /** The strictest of its statements'. */
  get secrecy(): Secrecy {
    return this.#secrecy;
  }

  /** The shortest limit of the held cursors that it has declared. A commit runs them to their end. */
  get heldCursorLimit(): TimeLimit | undefined {
    return this.#heldCursorLimit;
  }

  /** The last statement inserted rows, so the next may ask for their id. */
  get inserted(): boolean {
    return this.#inserted;
  }

  get mayHaveWritten(): boolean {
    return this.#mayHaveWritten;
  }

  get ranCode(): boolean {
    return this.#code !== 'none';
  }

  get ranOpaqueCode(): boolean {
    return this.#code === 'opaque';
  }

  get isPinned(): boolean {
    return this.#holdings === 'pinned';
  }

  /** Something must be asked, or waited for, when the transaction ends. */
  get needsCatchingUp(): boolean {
    return this.hasDoubts || this.#news !== undefined;
  }

  get hasDoubts(): boolean {
    return this.#touched !== undefined || this.#holdings === 'unknown';
  }

  get tenantCode(): TenantCode | undefined {
    return this.#tenantCode;
  }

  /** For any message of such a statement's: even a Parse can run a domain's check. */
  noteTenantCode(run: Run): void {
    this.#holdings = 'unknown';
    this.#news ??= NOTIFIES;
    if (this.#tenantCode?.run === run) return;
    this.#tenantCode ??= { run, names: new Set(), mayDefine: false };
    this.#tenantCode.run = run;
    this.#tenantCode.mayDefine ||= run.plan.command === 'ddl' || run.plan.command === 'call';
    addCustomNames(run.caller.sql, this.#tenantCode.names);
  }

  /** Whether the client has asked to be rid of all prepared statements, which includes those of its functions. */
  takeDeallocation(): boolean {
    const asked = this.#deallocatesAll;
    this.#deallocatesAll = false;
    return asked;
  }

  isUnsettled(reader: 'parsing' | 'planning' | 'folding'): boolean {
    return this.#unsettled[reader];
  }

  hasServed(tenant: string): boolean {
    return this.#tenant === tenant || this.#otherTenants?.has(tenant) === true;
  }

  note(run: Run, clientSettings: SettingValues): void {
    const { plan, target, limit } = run;
    if (run.isWork) {
      this.#mayHaveWritten ||= !plan.fitsReplica && !plan.answer;
      this.#inserted =
        plan.drawsSequences && !plan.readsSequences && plan.command !== 'update' && plan.command !== 'delete';
      if (target.tenant) this.#serve(target.tenant.name);
    }
    if (run.holdsCursor && limit.ms <= (this.#heldCursorLimit ?? limit).ms) this.#heldCursorLimit = limit;
    this.#secrecy = stricter(this.#secrecy, plan.secrecy);
    if (plan.runsOpaqueCode) {
      this.#code = 'opaque';
      this.#holdings = 'unknown';
      this.#unsettled.planning = true;
    } else if (plan.runsCode && this.#code === 'none') this.#code = 'some';
    for (const change of run.changes) this.#noteChange(change, clientSettings);
  }

  /** The client may have let go of something that pinned it. */
  doubtPin(): void {
    if (this.#holdings === 'pinned') this.#holdings = 'unknown';
  }

  /** The next question that the server must answer before the connection can go back. */
  takeDoubt(): Doubt | undefined {
    const touched = this.#touched;
    this.#touched = undefined;
    if (touched) return { about: 'settings', names: [...touched] };
    return this.#holdings === 'unknown' ? { about: 'holdings' } : undefined;
  }

  settleHoldings(isPinned: boolean): void {
    this.#holdings = isPinned ? 'pinned' : 'none';
  }

  takeNews(): News | undefined {
    const news = this.#news;
    this.#news = undefined;
    return news;
  }

  #noteChange(change: Change, clientSettings: SettingValues): void {
    if (change.kind === 'set') this.#touch(change.name, change.local);
    else if (change.kind === 'reset-all') for (const name of clientSettings.values.keys()) this.#touch(name, false);
    else if (change.kind === 'pin' || change.kind === 'create-temporary') this.#holdings = 'unknown';
    else if (change.kind === 'unpin' || change.kind === 'drop-temporary') this.doubtPin();
    else if (change.kind === 'deallocate' && change.name === undefined) {
      this.#deallocatesAll = true;
      this.doubtPin();
    } else if (change.kind === 'notify') this.#news = { notifies: true, redefined: this.#news?.redefined };
    else if (change.kind === 'define') {
      const redefined = new Set(this.#news?.redefined).add(change.target);
      this.#news = { notifies: this.#news?.notifies === true, redefined };
    }
  }

  #serve(tenant: string): void {
    this.#tenant ??= tenant;
    if (this.#tenant !== tenant) this.#otherTenants = (this.#otherTenants ?? new Set()).add(tenant);
  }

  #touch(name: string, local: boolean): void {
    this.#unsettled.parsing ||= READ_AT_PARSE.includes(name);
    this.#unsettled.planning ||= affectsPlans(name);
    this.#unsettled.folding ||= FOLDED.includes(name);
    if (!local && followsClient(name)) this.#touched = (this.#touched ?? new Set()).add(name);
  }
}
