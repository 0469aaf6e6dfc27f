import type { Overview, PoolView, Rates, TenantView, Usage } from '../views.js';
import { tenantLink } from './address.js';
import { chart, POINTS, peakOf } from './chart.js';
import { byId, element, figure, suggest } from './dom.js';
import { type Row, showRows } from './steady.js';

const MEASURES = ['load', 'latency', 'refusals'] as const;

/** The latest samples, oldest first. */
let samples: { time: number; total: Rates | null; tenants: Map<string, Rates | undefined | null> }[] = [];
let shownNames = '';

export function showOverview(overview: Overview, search: string): void {
  const { time, total, tenants, pools, clients } = overview;
  if (samples.at(-1)?.time !== time)
    samples = [...samples, { time, total: total.rates, tenants: new Map() }].slice(-POINTS);
  for (const { name, usage } of tenants) samples.at(-1)?.tenants.set(name, usage?.rates);

  showCharts(
    '',
    samples.map((sample) => sample.total),
  );
  byId('pools').replaceChildren(...pools.map(pool));
  byId('clients').textContent = `Clients: ${clients.active} active, ${clients.waiting} waiting, ${clients.idle} idle`;
  showRows(byId('tenants'), tenants.map(tenantRow));
  byId('tenant-count').textContent = caption(overview, search);

  // Redrawn only on a change, which would otherwise close an open list or drop a selection.
  const names = tenants.map(({ name }) => name).sort();
  if (shownNames !== JSON.stringify(names)) suggest('tenant-names', names);
  shownNames = JSON.stringify(names);
}

/** Adds to the sample that `showOverview` has just taken, so a tenant's history follows it to its page. */
export function showTenantCharts(name: string, usage: Usage | null): void {
  samples.at(-1)?.tenants.set(name, usage?.rates);
  showCharts(
    'tenant-',
    samples.map(({ tenants }) => tenants.get(name)),
  );
  const why = 'No charts: it has not connected, or came after the first metrics.tenant_labels tenants.';
  byId('unlabelled').textContent = usage ? '' : why;
}

function showCharts(prefix: string, history: readonly (Rates | null | undefined)[]): void {
  for (const measure of MEASURES) {
    const values = history.map((rates) => rates?.[measure] ?? null);
    byId(`${prefix}${measure}-now`).textContent = figure(values.at(-1));
    byId(`${prefix}${measure}-peak`).textContent = `peak ${figure(peakOf(values))}`;
    byId(`${prefix}${measure}-chart`).replaceChildren(chart(values));
  }
}

function caption({ tenants, matching, unlabelled }: Overview, search: string): string {
  if (matching === 0) return search ? `No tenant's name contains “${search}”.` : 'There are no tenants yet.';
  const cut = matching > tenants.length ? '; search for the rest' : '';
  const others = unlabelled > 0 ? ' Tenants past metrics.tenant_labels count only in the totals.' : '';
  return `${tenants.length} of ${matching.toLocaleString('en')}, busiest first${cut}.${others}`;
}

function tenantRow({ name, isolation, database, state, usage }: TenantView): Row {
  const trends = MEASURES.map((measure) => {
    const values = samples.map((sample) => sample.tenants.get(name)?.[measure] ?? null);
    const now = figure(measure === 'refusals' ? usage?.refusals : values.at(-1));
    return element('td', measure, element('div', 'trend', element('span', '', now), chart(values)));
  });
  const place = element('p', 'note', `${isolation} · ${database}`);
  const flag = state !== 'active' && element('span', 'tag warning', state);
  const head = () => element('td', '', element('h3', '', tenantLink(name)), place, flag);
  return { key: JSON.stringify([name, isolation, database, state]), head, figures: trends };
}

function pool({ database, size, active, idle, reachable, paused }: PoolView): HTMLElement {
  const bar = element('div', 'bar');
  for (const [state, count] of Object.entries({ active, idle }))
    bar.appendChild(element('span', state)).style.width = `${(100 * count) / size}%`;
  const flag = paused
    ? element('span', 'tag warning', 'paused')
    : !reachable && element('span', 'tag error', 'unreachable');
  const counts = element('p', 'note', `${active} active, ${idle} idle, of ${size}`);
  return element('div', '', element('div', 'title', database, flag), bar, counts);
}
