import { Refused } from '../../routing/refused.js';
import type { Names } from '../decide/situation.js';
import type { Fate } from '../link/reply-queue.js';
import type { ClientStatement, Portal } from '../statement/prepared.js';

/** A bound on the text of one client's named statements, each counted as at least `MIN_WEIGHT`. */
const MAX_WEIGHT = 256 * 1024 * 1024;
const MIN_WEIGHT = 1024;
const weigh = ({ name, sql, types }: ClientStatement) =>
  Math.max(name.length + sql.length + 8 * types.length, MIN_WEIGHT);
const MAX_PORTALS = 10_000;
/** Postgres tells portals apart by this much of their names. */
const portalKey = (name: string) => name.slice(0, 63);

/** A client's prepared statements and portals, by the names that it gave them. */
export class ClientNames implements Names {
  /** As the messages sent so far will leave it, if none fails. It can be trusted only within its own batch. */
  #unnamed: ClientStatement | undefined;
  #confirmedUnnamed: ClientStatement | undefined;
  #named: Map<string, ClientStatement> | undefined;
  #weight = 0;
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

  find(name: string): ClientStatement | undefined {
    return this.#named?.get(name);
  }

  add(statement: ClientStatement): void {
    const replaced = this.find(statement.name);
    if (replaced) this.remove(replaced);
    this.#named ??= new Map();
    this.#named.set(statement.name, statement);
    this.#weight += weigh(statement);
  }

  checkRoom(): void {
    if (this.#weight < MAX_WEIGHT) return;
    throw new Refused('too_large', '54000', 'this connection has too many prepared statements', {
      hint: 'Close some.',
    });
  }

  remove(statement: ClientStatement): void {
    if (this.find(statement.name) === statement && this.#named?.delete(statement.name))
      this.#weight -= weigh(statement);
  }

  removeAll(): void {
    this.#named = undefined;
    this.#weight = 0;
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
    if (name === '') this.#unnamedPortal = portal;
    else if (portal) this.#portals = (this.#portals ?? new Map()).set(portalKey(name), portal);
    else this.#portals?.delete(portalKey(name));
  }

  forgetPortals(): void {
    this.#unnamedPortal = undefined;
    this.#portals = undefined;
  }
}
