import type { StatementCost } from '../../../telemetry/cost-ledger.js';
import type { Fact, TenantReport } from '../views.js';
import { byId, element, figure, moment } from './dom.js';
import { showTenantCharts } from './overview.js';
import { RefusalList } from './refusals.js';
import { type Row, redrawOnChange, showRows } from './steady.js';

const tenantRefusals = new RefusalList('tenant-refused');

let opened: string | null = null;

/** Shows a tenant's page, still empty, or with null the overview. */
export function openPage(name: string | null): void {
  const left = opened;
  if (name === left) return;
  opened = name;
  byId('tenant-page').hidden = name === null;
  byId('tenant-name').textContent = name;
  showOutcome(false, '');
  if (name !== null) byId('tenant-name').focus();
  else
    Array.from(byId('tenants').querySelectorAll('a'))
      .find((link) => link.textContent === left)
      ?.focus();
}

function showOutcome(hasReport: boolean, problem: string): void {
  redrawOnChange(byId('tenant-problem'), problem, () => (problem ? [new Text(problem)] : []));
  for (const id of ['tenant-state', 'tenant-report']) byId(id).hidden = !hasReport;
}

/** Tells whether newer refusals are held back. */
export function showTenant(name: string, report: TenantReport | undefined): boolean {
  showOutcome(
    report !== undefined,
    report ? '' : 'There is no tenant of this name. It may have been renamed or dropped.',
  );
  if (!report) return false;
  const { state, usage, placement, limits, logins, loginCount, refusals, costs } = report;
  Object.assign(byId('tenant-state'), {
    textContent: state,
    className: state === 'active' ? 'tag' : 'tag warning',
  });
  showTenantCharts(name, usage);
  for (const [id, facts] of Object.entries({ placement, limits, 'tenant-logins': logins }))
    redrawOnChange(byId(id), facts, () => facts.map(fact));
  byId('login-count').textContent = loginCaption(logins.length, loginCount);
  tenantRefusals.show(refusals, name);

  const most = costs.statements[0]?.seconds || 1;
  showRows(
    byId('statements'),
    costs.statements.map((cost) => statementRow(cost, most)),
  );
  byId('no-statements').hidden = costs.statements.length > 0;
  const sampled = costs.statements.some(({ estimated }) => estimated) ? ' Figures with ≈ come from a sample.' : '';
  byId('statements-note').textContent = `By time in Postgres, since ${moment(costs.since)}.${sampled}`;
  return tenantRefusals.isBehind;
}

function loginCaption(shown: number, all: number): string {
  if (all === 0) return 'No login can act for this tenant.';
  return all > shown ? `The first ${shown} of ${figure(all)}.` : '';
}

const fact = ({ label, value, tag }: Fact) =>
  element('div', '', element('dt', '', label, tag && element('span', 'tag', tag)), element('dd', '', value));

const duration = (seconds: number) => (seconds < 1 ? `${figure(1000 * seconds)} ms` : `${figure(seconds)} s`);

function statementRow({ fingerprint, text, calls, seconds, slowest, estimated }: StatementCost, most: number): Row {
  const about = estimated ? '≈' : '';
  const bar = element('div', 'bar');
  bar.appendChild(element('span', '')).style.width = `${(100 * seconds) / most}%`;
  return {
    key: fingerprint,
    head: () =>
      fingerprint
        ? element('td', '', element('code', '', text), element('p', 'note', fingerprint))
        : element('td', 'note', 'Statements that were too large, or too many at once, for a fingerprint'),
    figures: [
      element('td', '', about + duration(seconds), bar),
      element('td', '', about + figure(Math.round(calls))),
      element('td', '', about + duration(seconds / calls)),
      element('td', '', about + duration(slowest)),
    ],
  };
}
