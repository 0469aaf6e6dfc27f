import type { RangeVar } from '@pgsql/types';
import type { Index, Relation } from '../catalog/catalog.js';
import type { Hole, Splicer } from '../sql/splicer.js';
import type { TableLock } from './assumptions/relied-on.js';
import type { CopyIn } from './copy/copy-in.js';
import { Reach } from './functions/reach.js';
import { type CursorUse, type Effect, type Notice, Secrecy, type Slot, type TenantCheck } from './plan.js';
import { Exposure } from './query/exposure.js';
import type { Scope } from './scope.js';

/** A plan in the making: what the walk over one statement has found so far. */
export class Draft {
  readonly slots: Slot[] = [];
  readonly checks = new Map<string, TenantCheck>();
  readonly effects: Effect[] = [];
  readonly tables = new Set<string>();
  readonly reach = new Reach();
  readonly locks = new Map<Relation, TableLock>();
  /** The indexes that it takes for granted, such as the key that a conflict target means. */
  readonly arbiters = new Set<Index>();
  parameters = 0;
  tag: string | undefined;
  notices: readonly Notice[] | undefined;
  freezesTime = false;
  drawsSequences = false;
  runsOpaqueCode = false;
  callsTrusted = false;
  /** It writes, locks rows, calls something volatile, or reads a relation whose workings are out of sight. */
  mayAct = false;
  readonly before: string[] = [];
  readonly after: (string | Splicer)[] = [];
  copyIn: CopyIn | undefined;
  executes: string | undefined;
  cursor: CursorUse | undefined;
  asOwner = false;
  hidesRows = false;
  readsSequences = false;
  /** It reads a setting that may differ between a primary and its standby. */
  readsServerSetting = false;
  /** Postgres keeps the statement's expressions, and runs them later. Those of a `temporary` table end with the session. */
  stores: 'lasting' | 'temporary' | undefined;
  /** The statement is a PREPARE, so no Bind will show the proxy its parameters' values. */
  parametersUnseen = false;

  /** Some table holds other tenants' rows, which a filter keeps out. */
  filters = false;
  readonly exposure = new Exposure();
  /** Code that the proxy does not read, such as a trigger or a policy, may meet values that the login may not see. */
  showsCodeSecrets = false;
  /** A function with a side effect may run before a filter, so every filter must be made to run first. */
  needsFences = false;
  measuresDistance = false;

  depth = 0;
  /** The names of the statement's FROM items. */
  readonly itemNames = new Set<string>();
  /** The last name of every column reference, and those among them that have no qualifier. */
  readonly named = new Set<string>();
  readonly bareNames = new Set<string>();
  hasStar = false;
  /** The relations that only their schema tells from another item of the same name. */
  readonly namesakes = new Set<RangeVar>();
  /** Calls that are certain to run exactly once. */
  readonly runsOnce = new Set<object>();

  readonly #holes = new Map<string, Hole>();
  readonly #lastEdits: (() => void)[] = [];

  constructor(public scope: Scope) {}

  /** Whether it could use columns that it does not name. Known only once the walk is over. */
  get seesWholeRows(): boolean {
    return this.hasStar || this.reach.usesWholeRows || [...this.bareNames].some((name) => this.itemNames.has(name));
  }

  /** Known only once the walk is over. */
  get isPlainRead(): boolean {
    const acts = this.mayAct || this.callsTrusted || this.drawsSequences || this.readsSequences;
    const isFramed = this.tag !== undefined || this.before.length + this.after.length > 0;
    return !acts && !isFramed && this.effects.length === 0;
  }

  /** Known only once the walk is over. */
  get secrecy(): Secrecy {
    if (this.showsCodeSecrets) return Secrecy.code;
    if (!this.filters) return Secrecy.none;
    if (!this.exposure.mayQuote) return this.exposure.mayMeetDecimals ? Secrecy.casts : Secrecy.none;
    return this.callsTrusted ? Secrecy.code : Secrecy.values;
  }

  /** For a part of the statement that sees other names than the rest. */
  withScope(scope: Scope, visit: () => void): void {
    const outer = this.scope;
    this.scope = scope;
    visit();
    this.scope = outer;
  }

  /** Equal values share a slot, unless `use` tells them apart. */
  hole(value: Slot['value'], type: string, use = ''): Hole {
    const key = JSON.stringify([value, type, use]);
    const hole = this.#holes.get(key) ?? { slot: this.slots.push({ value, type }) - 1 };
    this.#holes.set(key, hole);
    return hole;
  }

  check(check: TenantCheck): void {
    this.checks.set(JSON.stringify(check), check);
  }

  /** For an edit that depends on the whole statement. */
  afterWalk(edit: () => void): void {
    this.#lastEdits.push(edit);
  }

  endWalk(): void {
    for (const edit of this.#lastEdits) edit();
  }
}
