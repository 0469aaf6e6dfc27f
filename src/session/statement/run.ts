import {
  type Effect,
  estimateBytes,
  isWork,
  namespaceOf,
  type Operand,
  originalPosition,
  type Plan,
  render,
  renderStep,
  type SessionFact,
  type SettingEffect,
  type Slot,
  serverChannel,
  spellsId,
  type TenantCheck,
} from '../../isolation/index.js';
import type { MemoryAccount } from '../../memory/budget.js';
import type { SettingValues } from '../../pool/settings.js';
import { foreignRow, Refused } from '../../routing/refused.js';
import { withoutCompiling, withoutRole } from '../../routing/server-context.js';
import { checkSetting, type SettingChange, showHeldSetting } from '../../routing/setting-changes.js';
import { statementLimit, type TimeLimit } from '../../routing/statement-timeout.js';
import type { Target } from '../../routing/targets.js';
import type { TenantChoice, Tracked } from '../../routing/tenant-choice.js';
import { quoteLiteral } from '../../sql/quote.js';
import { type Encoding, UTF8 } from '../../wire/encoding.js';

const isCatalog = (table: string): boolean =>
  table.startsWith('pg_catalog.') || table.startsWith('information_schema.');

/** An effect with its parameters filled in and checked. */
export type Change =
  | Exclude<Effect, SettingEffect | { kind: 'listen' | 'unlisten' | 'define' | 'prepare' | 'cancel' }>
  | { readonly kind: 'cancel'; readonly processId: number }
  | (Extract<Effect, { kind: 'prepare' }> & { readonly account: MemoryAccount; readonly written: string })
  | (Extract<Effect, { kind: 'define' }> & { readonly target: Target })
  | SettingChange
  /** A cursor is declared by `run`. Without one it is closed, and without a name they all are. */
  | { readonly kind: 'cursor'; readonly name: string | undefined; readonly run: Run | undefined }
  | { readonly kind: 'listen'; readonly channel: Channel }
  | { readonly kind: 'unlisten'; readonly channel: Channel | undefined };

export interface Channel {
  readonly tenant: string | undefined;
  /** As the client knows it. */
  readonly name: string;
  readonly serverName: string;
}

/** What the proxy needs a parameter to be. It decides how binary is read when the client has declared no type. */
export type Family = 'integer' | 'uuid' | 'text' | 'boolean';

/** Gives a parameter as text; undefined when there is no such parameter, which Postgres will report. */
export type ParameterReader = (number: number, family: Family) => string | null | undefined;

const NO_CHANGES: readonly Change[] = [];

export interface Facts {
  get(name: SessionFact): string | null;
}

/** What a statement needs to know of the client that sent it. */
export interface Caller {
  readonly choice: TenantChoice;
  readonly settings: Tracked;
  /** The statement as the client wrote it. */
  readonly sql: string;
  readonly facts: Facts;
}

/** One use of a plan by one client. */
export class Run {
  changes = NO_CHANGES;
  promoted = false;
  /** A statement that must succeed before Postgres sees the parameter types that the client has declared. */
  typesCheck: string | undefined;
  limit: TimeLimit;
  #planBytes = 0;

  /** With `firstSlotParameter` the slots go out as parameters from that number on; without, as literals. */
  constructor(
    readonly plan: Plan,
    readonly target: Target,
    readonly caller: Caller,
    readonly firstSlotParameter?: number,
  ) {
    const isPlain = target.timeouts.rules.length === 0 && plan.directives?.timeout === undefined;
    this.limit = isPlain ? target.limit : statementLimit(target, plan);
  }

  /** What keeping it costs: its plan, and the values that it sets. */
  get bytes(): number {
    this.#planBytes ||= estimateBytes(this.caller.sql, this.plan);
    let bytes = this.#planBytes;
    for (const change of this.changes) if (change.kind === 'set') bytes += 2 * (change.written?.length ?? 0);
    return bytes;
  }

  get isWork(): boolean {
    return isWork(this.plan);
  }

  get context(): SettingValues {
    const { plan, target } = this;
    const context = plan.asOwner || plan.exemption ? withoutRole(target.context) : target.context;
    return target.scope.rules.hidesTenantColumn && plan.tables.some(isCatalog) ? withoutCompiling(context) : context;
  }

  get endsTransaction(): boolean {
    return this.plan.effects.some(({ kind }) => kind === 'commit' || kind === 'rollback');
  }

  get holdsCursor(): boolean {
    return this.plan.cursor?.kind === 'declare' && this.plan.cursor.held;
  }

  /** For a FETCH or a MOVE, which is timed by the tables of the query that it goes on with. */
  continues({ plan: { tables } }: Run): void {
    this.limit = statementLimit(this.target, { ...this.plan, tables });
  }

  /** The prefix of the tenant's channels and advisory locks. */
  get namespace(): string {
    return namespaceOf(this.target.tenant, this.caller.choice.identity.login.name);
  }

  get boundSlots(): number {
    return this.firstSlotParameter === undefined ? 0 : this.plan.slots.length;
  }

  /** Throws if the values that the client has given are not allowed. */
  admit(parameters: ParameterReader): this {
    const { checks, effects, command, cursor } = this.plan;
    if (this.isWork) this.target.usage?.checkRate(this.target.limits);
    if (command === 'prepare') {
      // The rest of its checks and effects wait for an EXECUTE.
      this.changes = effects.flatMap(
        (effect) => (effect.kind === 'prepare' && this.#resolve(effect, parameters)) || [],
      );
      return this;
    }
    for (const check of checks) this.#checkTenantValue(check, parameters);
    const followsCursor = cursor && cursor.kind !== 'run';
    if (effects.length === 0 && !followsCursor) return this;
    const changes: Change[] = [];
    if (followsCursor)
      changes.push({ kind: 'cursor', name: cursor.name, run: cursor.kind === 'declare' ? this : undefined });
    for (const effect of effects) {
      const change = this.#resolve(effect, parameters);
      if (change) changes.push(change);
    }
    this.changes = changes;
    return this;
  }

  /** For a further Execute of the same portal, which changes nothing again. */
  resumed(): Run {
    return Object.assign(new Run(this.plan, this.target, this.caller, this.firstSlotParameter), { limit: this.limit });
  }

  slotValue({ value }: Slot): string | null {
    if (value.kind === 'setting') return showHeldSetting(value.name, this.caller.settings, this.target);
    if (value.kind === 'session') return this.caller.facts.get(value.name);
    if (value.kind === 'attribute') return this.caller.choice.identity.login.attributes?.get(value.name) ?? null;
    return value.kind === 'namespace' ? this.namespace : (this.target.tenant?.id ?? null);
  }

  text(): string {
    return render(this.plan, (slot, index) => this.#fill(slot, index));
  }

  textOf(step: Plan['after'][number]): string {
    return renderStep(this.plan, step, (slot, index) => this.#fill(slot, index));
  }

  /** Throws if the text needs a character that the encoding lacks. Sending a `?` instead would change its meaning. */
  checkEncodable(encoding: Encoding): void {
    if (encoding !== UTF8)
      encoding.encode([this.text(), this.plan.preparation, ...this.plan.after.map((step) => this.textOf(step))].join());
  }

  /** Maps a position in `text()` to the client's statement. */
  locate(position: number): number {
    return originalPosition(this.plan, (slot, index) => this.#fill(slot, index), position);
  }

  #resolve(effect: Effect, parameters: ParameterReader): Change | undefined {
    if (effect.kind === 'listen') return { kind: 'listen', channel: this.#channel(effect.channel) };
    if (effect.kind === 'unlisten')
      return { kind: 'unlisten', channel: effect.channel === undefined ? undefined : this.#channel(effect.channel) };
    if (effect.kind === 'define') return { ...effect, target: this.target };
    if (effect.kind === 'prepare') return { ...effect, account: this.target.memory, written: this.caller.sql };
    if (effect.kind === 'cancel') {
      // Postgres rejects or passes over what is not a number.
      const processId = Number(read(effect.pid, 'integer', parameters) ?? undefined);
      return Number.isInteger(processId) ? { kind: 'cancel', processId } : undefined;
    }
    if (effect.kind !== 'set') return effect;
    const name = read(effect.name, 'text', parameters);
    // Postgres rejects a missing or NULL name itself.
    if (typeof name !== 'string') return undefined;
    const local = read(effect.local, 'boolean', parameters);
    const change = checkSetting(
      this.caller.choice,
      name,
      read(effect.value, 'text', parameters),
      local === undefined ? undefined : isTrue(local),
      this.target.scope,
    );
    if (this.plan.tables.length > 0 && (change.name === 'partywall.tenant' || change.name === 'search_path')) {
      throw new Refused('unsupported', '0A000', `a statement that sets ${change.name} cannot also use a table`, {
        hint: 'Set it in a statement of its own.',
      });
    }
    return change;
  }

  #channel(name: string): Channel {
    return { name, serverName: serverChannel(this.namespace, name), tenant: this.target.tenant?.name };
  }

  #fill(slot: Slot, index: number): string {
    if (this.firstSlotParameter !== undefined) return `$${this.firstSlotParameter + index}`;
    const value = this.slotValue(slot);
    return value === null ? 'NULL' : quoteLiteral(value);
  }

  #checkTenantValue(check: TenantCheck, parameters: ParameterReader): void {
    const { operand, family } = check;
    const given = read(operand, family, parameters);
    if (given === undefined || (given === null && check.allowsNull)) return;
    if (!spellsId(given, this.target.tenant?.id, family)) throw foreignRow(check);
  }
}

function read(operand: Operand | undefined, family: Family, parameters: ParameterReader): string | null | undefined {
  return operand?.kind === 'parameter' ? parameters(operand.number, family) : operand?.value;
}

export function isTrue(value: string | null): boolean {
  if (value === 'true') return true;
  const word = value?.trim().toLowerCase() ?? '';
  return word !== '' && (word === '1' || word === 'on' || 'true'.startsWith(word) || 'yes'.startsWith(word));
}
