import type { RecentRefusal } from '../../../telemetry/recent-refusals.js';
import type { Overview, PoolView, Rates, TenantView } from '../views.js';
import { chart, POINTS, peakOf } from './chart.js';
import { byId, element, entry, figure, labelled, suggest } from './dom.js';

const MEASURES = ['load', 'latency', 'refusals'] as const;

/** The latest samples, oldest first. */
let samples: { time: number; total: Rates | null; tenants: Map<string, Rates | undefined | null> }[] = [];
let shownRefusals = '';
let shownNames = '';

export function showOverview(overview: Overview, search: string): void {
  const { time, total, tenants, pools, clients, refusals } = overview;
  if (samples.at(-1)?.time !== time)
    samples = [...samples, { time, total: total.rates, tenants: new Map() }].slice(-POINTS);
  for (const { name, usage } of tenants) samples.at(-1)?.tenants.set(name, usage?.rates);

  for (const measure of MEASURES) {
    const values = samples.map((sample) => sample.total?.[measure] ?? null);
    byId(`${measure}-now`).textContent = figure(values.at(-1));
    byId(`${measure}-peak`).textContent = `peak ${figure(peakOf(values))}`;
    byId(`${measure}-chart`).replaceChildren(chart(values));
  }
  byId('pools').replaceChildren(...pools.map(pool));
  byId('clients').textContent = `Clients: ${clients.active} active, ${clients.waiting} waiting, ${clients.idle} idle`;
  byId('tenants').replaceChildren(...tenants.map(tenantRow));
  byId('tenant-count').textContent = caption(overview, search);

  // Redrawn only on a change, which would otherwise close an open list or drop a selection.
  const names = tenants.map(({ name }) => name).sort();
  if (shownNames !== JSON.stringify(names)) suggest('tenant-names', names);
  shownNames = JSON.stringify(names);
  const list = byId('refusals');
  if (shownRefusals === JSON.stringify(refusals)) return;
  if (isReadingRefusals()) return;
  shownRefusals = JSON.stringify(refusals);
  list.replaceChildren(...refusals.map(refusal));
  if (refusals.length === 0) list.append(element('p', 'empty', 'Nothing has been refused.'));
}

export function isReadingRefusals(): boolean {
  const selection = getSelection();
  return selection?.type === 'Range' && byId('refusals').contains(selection.anchorNode);
}

function caption({ tenants, matching, unlabelled }: Overview, search: string): string {
  if (matching === 0) return search ? `No tenant's name contains “${search}”.` : 'There are no tenants yet.';
  const cut = matching > tenants.length ? '; search for the rest' : '';
  const others = unlabelled > 0 ? ' Tenants past metrics.tenant_labels count only in the totals.' : '';
  return `${tenants.length} of ${matching.toLocaleString('en')}, busiest first${cut}.${others}`;
}

function tenantRow({ name, isolation, database, state, usage }: TenantView): HTMLElement {
  const trends = MEASURES.map((measure) => {
    const values = samples.map((sample) => sample.tenants.get(name)?.[measure] ?? null);
    const now = figure(measure === 'refusals' ? usage?.refusals : values.at(-1));
    return element('td', measure, element('div', 'trend', element('span', '', now), chart(values)));
  });
  const place = element('p', 'note', `${isolation} · ${database}`);
  const flag = state !== 'active' && element('span', 'tag warning', state);
  return element('tr', '', element('td', '', element('h3', '', name), place, flag), ...trends);
}

function pool({ database, size, active, idle, reachable }: PoolView): HTMLElement {
  const bar = element('div', 'bar');
  for (const [state, count] of Object.entries({ active, idle }))
    bar.appendChild(element('span', state)).style.width = `${(100 * count) / size}%`;
  const flag = !reachable && element('span', 'tag error', 'unreachable');
  const counts = element('p', 'note', `${active} active, ${idle} idle, of ${size}`);
  return element('div', '', element('div', 'title', database, flag), bar, counts);
}

function refusal({ time, login, tenant, code, message, detail, hint }: RecentRefusal): HTMLElement {
  return entry(
    [
      element('span', 'tag warning', code),
      element('h3', '', tenant ?? 'no tenant'),
      element('span', 'note', `login ${login}`),
      element('time', 'note', new Date(time).toLocaleTimeString()),
    ],
    element('p', '', message),
    detail && element('p', 'note', detail),
    labelled('Fix', hint, 'fix'),
  );
}
