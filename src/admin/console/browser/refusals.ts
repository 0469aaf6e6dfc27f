import type { RecentRefusal } from '../../../telemetry/recent-refusals.js';
import { addressedTenant, tenantLink } from './address.js';
import { byId, element, entry, figure, labelled, moment } from './dom.js';
import { isBeingRead, redrawOnChange } from './steady.js';

const keyOf = ({ tenant, login, code, message }: RecentRefusal) => JSON.stringify([tenant, login, code, message]);

/** Groups of refusals that keep their order as they recur, and hold still while they are being read. */
export class RefusalList {
  #subject: string | undefined;
  #shown = new Map<string, RecentRefusal>();
  #latest: readonly RecentRefusal[] = [];
  readonly #list: HTMLElement;
  readonly #button: HTMLElement;

  constructor(id: string) {
    this.#list = byId(id);
    this.#button = byId(`${id}-newer`);
    this.#button.addEventListener('click', () => {
      this.#startOver();
      this.#list.focus();
    });
  }

  get isBehind(): boolean {
    return !this.#button.hidden;
  }

  /** Those of another `subject` replace the list at once. */
  show(refusals: readonly RecentRefusal[], subject: string | undefined): void {
    const isSame = subject === this.#subject;
    this.#subject = subject;
    this.#latest = refusals;
    if (!isSame || this.#shown.size === 0) this.#startOver();
    else if (isBeingRead(this.#list)) this.#announce();
    else this.#draw();
  }

  #startOver(): void {
    this.#shown.clear();
    this.#draw();
    this.#list.scrollTop = 0;
  }

  #announce(): void {
    const growth = (group: RecentRefusal) => Math.max(0, group.count - (this.#shown.get(keyOf(group))?.count ?? 0));
    const waiting = this.#latest.reduce((sum, group) => sum + growth(group), 0);
    this.#button.textContent = `Show ${figure(waiting)} newer`;
    this.#button.hidden = waiting === 0;
  }

  #draw(): void {
    const order = [...this.#shown.keys()];
    const groups = [...this.#latest].sort((a, b) => order.indexOf(keyOf(a)) - order.indexOf(keyOf(b)));
    this.#shown = new Map(groups.map((group) => [keyOf(group), group]));
    redrawOnChange(this.#list, groups, () =>
      groups.length > 0 ? groups.map(refusal) : [element('p', 'empty', 'Nothing has been refused.')],
    );
    this.#button.hidden = true;
  }
}

function refusal({ time, since, count, login, tenant, code, message, detail, hint }: RecentRefusal): HTMLElement {
  return entry(
    [
      element('span', 'tag warning', code),
      tenant !== addressedTenant() && element('h3', '', tenant === undefined ? 'no tenant' : tenantLink(tenant)),
      element('span', 'note', `login ${login}`),
      count > 1 && element('span', 'tag count', `${figure(count)} times since ${moment(since)}`),
      element('time', 'note', moment(time)),
    ],
    element('p', '', message),
    detail && element('p', 'note', detail),
    labelled('Fix', hint, 'fix'),
  );
}

/** Offers the tenants of these refusals in the filter, unless it is in use. */
export function offerTenants(refusals: readonly RecentRefusal[]): void {
  const filter = byId<HTMLSelectElement>('refused');
  if (filter.matches(':focus')) return;
  const chosen = refusedTenant();
  const names = [...new Set([chosen ?? [], refusals.map(({ tenant }) => tenant ?? '')].flat())].sort();
  redrawOnChange(filter, names, () => [
    new Option('All tenants'),
    ...names.map((name) => new Option(name || 'No tenant', name, false, name === chosen)),
  ]);
}

/** The tenant that the filter names. Clients with no tenant have the name ''. */
export function refusedTenant(): string | undefined {
  const filter = byId<HTMLSelectElement>('refused');
  return filter.selectedIndex > 0 ? filter.value : undefined;
}
