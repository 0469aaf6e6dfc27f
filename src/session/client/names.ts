import type { Plan } from '../../isolation/index.js';
import type { MemoryAccount } from '../../memory/budget.js';
import type { SettingValues } from '../../pool/settings.js';
import { Refused } from '../../routing/refused.js';
import type { Names } from '../decide/situation.js';
import type { Fate } from '../link/reply-queue.js';
import { type ClientStatement, type Portal, statementBytes } from '../statement/prepared.js';
import type { Run } from '../statement/run.js';

/** A named statement, the account of the tenant that prepared it, and what it shares there with others. */
interface Kept {
  readonly statement: ClientStatement;
  readonly account: MemoryAccount;
  plan: Plan | undefined;
  settings: SettingValues | undefined;
}

const unnamedBytes = (statement: ClientStatement | undefined) =>
  statement ? statementBytes(statement) + statement.planBytes : 0;

const MAX_PORTALS = 10_000;
/** Postgres tells portals apart by this much of their names. A plain slice would keep the whole name alive. */
const portalKey = (name: string) => (name.length > 63 ? [...name.slice(0, 63)].join('') : name);

/** A client's prepared statements and portals, by the names that it gave them. */
export class ClientNames implements Names {
  /** As the messages sent so far will leave it, if none fails. It can be trusted only within its own batch. */
  #unnamed: ClientStatement | undefined;
  #confirmedUnnamed: ClientStatement | undefined;
  #named: Map<string, Kept> | undefined;
  #portalBytes = 0;
  #unnamedPortal: Portal | undefined;
  #portals: Map<string, Portal> | undefined;

  get confirmedUnnamed(): ClientStatement | undefined {
    return this.#confirmedUnnamed;
  }

  unnamedOf(batch: number): ClientStatement | undefined {
    return this.#unnamed?.batch === batch ? this.#unnamed : undefined;
  }

  loseUnnamed(): void {
    this.#confirmedUnnamed = undefined;
  }

  /** All but the named statements, which are charged one by one. */
  get heldBytes(): number {
    const confirmed = this.#confirmedUnnamed === this.#unnamed ? 0 : unnamedBytes(this.#confirmedUnnamed);
    return unnamedBytes(this.#unnamed) + confirmed + (this.#unnamedPortal?.bytes ?? 0) + this.#portalBytes;
  }

  find(name: string): ClientStatement | undefined {
    return this.#named?.get(name)?.statement;
  }

  statementNames(): string[] {
    return [...(this.#named?.keys() ?? [])];
  }

  add(statement: ClientStatement, account: MemoryAccount): void {
    const replaced = this.find(statement.name);
    if (replaced) this.remove(replaced);
    this.#named ??= new Map();
    this.#named.set(statement.name, { statement, account, plan: undefined, settings: undefined });
    account.add(statementBytes(statement));
    if (statement.parsedUnder) account.share(statement.parsedUnder, statement.parsedUnder.bytes);
  }

  /** A statement keeps the plan and the settings that it last met, so its charge follows them. */
  used(statement: ClientStatement, run: Run, settings: SettingValues): void {
    const kept = statement.name === '' ? undefined : this.#named?.get(statement.name);
    if (kept?.plan === run.plan && kept.settings === settings) return;
    statement.planBytes = run.bytes;
    if (!kept) return;
    kept.account.share(run.plan, statement.planBytes);
    kept.account.share(settings, settings.bytes);
    for (const old of [kept.plan, kept.settings]) if (old) kept.account.unshare(old);
    kept.plan = run.plan;
    kept.settings = settings;
  }

  /** Returns what puts it back. */
  remove(statement: ClientStatement): (() => void) | undefined {
    const kept = this.#named?.get(statement.name);
    if (kept?.statement !== statement) return undefined;
    const { account } = kept;
    this.#named?.delete(statement.name);
    account.release(statementBytes(statement));
    for (const shared of [kept.plan, kept.settings, statement.parsedUnder]) if (shared) account.unshare(shared);
    // It comes back without its plans, which are no longer paid for.
    return () => this.add(Object.assign(statement, { shared: undefined, own: undefined }), account);
  }

  removeAll(): void {
    for (const { statement } of this.#named?.values() ?? []) this.remove(statement);
  }

  /** Makes it the unnamed statement, and returns what to call when the message's fate is known. */
  replaceUnnamed(statement: ClientStatement | undefined): (fate: Fate) => void {
    this.#unnamed = statement;
    return (fate) => {
      if (fate !== 'skipped') this.#confirmedUnnamed = fate === 'done' ? statement : undefined;
    };
  }

  /** Like `replaceUnnamed`, for a message that has succeeded already. */
  settleUnnamed(statement: ClientStatement | undefined): void {
    this.#unnamed = this.#confirmedUnnamed = statement;
  }

  /** A Query destroys the unnamed statement and portal, even if it fails. */
  dropUnnamed(): (fate: Fate) => void {
    this.#unnamedPortal = undefined;
    return this.replaceUnnamed(undefined);
  }

  portal(name: string): Portal | undefined {
    let portal = name === '' ? this.#unnamedPortal : this.#portals?.get(portalKey(name));
    while (portal?.failed) portal = portal.replaces;
    return portal;
  }

  portals(): Iterable<readonly [string, Portal]> {
    return this.#portals ?? [];
  }

  checkPortalRoom(): void {
    if ((this.#portals?.size ?? 0) < MAX_PORTALS) return;
    throw new Refused('too_large', '54000', 'this transaction has too many portals', { hint: 'Close some.' });
  }

  /** Gives the portal its name, and returns what to call when the Bind's fate is known. */
  bindPortal(name: string, portal: Portal): (fate: Fate) => void {
    portal.replaces = this.portal(name);
    this.setPortal(name, portal);
    return (fate) => {
      if (fate === 'done') portal.replaces = undefined;
      else portal.failed = true;
      if (portal.failed) this.setPortal(name, this.portal(name));
    };
  }

  setPortal(name: string, portal: Portal | undefined): void {
    if (name !== '') this.#portalBytes += (portal?.bytes ?? 0) - (this.#portals?.get(portalKey(name))?.bytes ?? 0);
    if (name === '') this.#unnamedPortal = portal;
    else if (portal) this.#portals = (this.#portals ?? new Map()).set(portalKey(name), portal);
    else this.#portals?.delete(portalKey(name));
  }

  forgetPortals(): void {
    this.#unnamedPortal = undefined;
    this.#portals = undefined;
    this.#portalBytes = 0;
  }
}
