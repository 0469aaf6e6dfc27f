import type { RecentRefusal } from '../../../telemetry/recent-refusals.js';
import type { Overview, TenantReport } from '../views.js';
import { addressedTenant } from './address.js';
import { call, forgetToken, hasToken, keepToken, NotFound, takeTokenFromAddress, WrongToken } from './api.js';
import { byId, suggest } from './dom.js';
import { showOverview } from './overview.js';
import { offerTenants, RefusalList, refusedTenant } from './refusals.js';
import { showHealth, showStatus } from './status.js';
import { openPage, showTenant } from './tenant.js';
import { examine, explain } from './tools.js';

const POLL_MS = 1000;
/** How long a poll may take before the page stops calling itself live. */
const PATIENCE_MS = 2500;

const refusals = new RefusalList('refusals');

/** Only the latest poll may draw, or plan the next. */
let latest = 0;
let timer: number | undefined;
/** Runs from the first poll that has had no answer, so that typing a search does not put it off. */
let overdue: number | undefined;

async function poll(): Promise<void> {
  const turn = ++latest;
  window.clearTimeout(timer);
  if (!hasToken()) return showSignIn('');
  const tenant = addressedTenant();
  const search = byId<HTMLInputElement>('search').value.trim();
  overdue ??= window.setTimeout(showStatus, PATIENCE_MS, 'Waiting: the proxy is slow to answer', 'stale');
  try {
    if (byId('console').hidden) suggest('logins', await call('logins'));
    const [overview, showRest] = await Promise.all([
      call<Overview>(`overview?${new URLSearchParams({ search })}`),
      tenant === null ? readRefusals() : readTenant(tenant),
    ]);
    if (turn !== latest) return;
    answered();
    showOverview(overview, search);
    showSignedIn(true);
    const isHeld = showRest(overview);
    showHealth(overview, isHeld);
  } catch (error) {
    if (turn !== latest) return;
    answered();
    if (error instanceof WrongToken) return showSignIn('That is not the admin token.');
    showStatus(`Retrying: ${(error as Error).message}`, 'stale');
  }
  if (document.hidden) showStatus('Not updating', 'stale');
  else timer = window.setTimeout(poll, POLL_MS);
}

/** Draws what was read beside the overview, and tells whether newer refusals are held back. */
type Show = (overview: Overview) => boolean;

async function readRefusals(): Promise<Show> {
  const tenant = refusedTenant();
  const filtered =
    tenant === undefined ? undefined : await call<RecentRefusal[]>(`refusals?${new URLSearchParams({ tenant })}`);
  return (overview) => {
    offerTenants(overview.refusals);
    refusals.show(filtered ?? overview.refusals, tenant);
    return refusals.isBehind;
  };
}

async function readTenant(name: string): Promise<Show> {
  const report = await call<TenantReport>(`tenant?${new URLSearchParams({ name })}`).catch((error: unknown) => {
    if (error instanceof NotFound) return undefined;
    throw error;
  });
  return () => showTenant(name, report);
}

function answered(): void {
  window.clearTimeout(overdue);
  overdue = undefined;
}

function showSignedIn(signedIn: boolean): void {
  byId('sign-in').hidden = signedIn;
  for (const id of ['console', 'sign-out']) byId(id).hidden = !signedIn;
}

function showSignIn(problem: string): void {
  forgetToken();
  showSignedIn(false);
  showStatus('');
  byId('sign-in-problem').textContent = problem;
  byId('token').focus();
}

function start(): void {
  takeTokenFromAddress();
  openPage(addressedTenant());
  void poll();
}

byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  const field = byId<HTMLInputElement>('token');
  keepToken(field.value);
  field.value = '';
  void poll();
});
byId('sign-out').addEventListener('click', () => {
  forgetToken();
  location.reload();
});
byId('playground').addEventListener('submit', (event) => {
  event.preventDefault();
  void explain();
});
byId('sql').addEventListener('keydown', ({ key, ctrlKey, metaKey }) => {
  if (key === 'Enter' && (ctrlKey || metaKey)) void explain();
});
byId('examine').addEventListener('click', examine);
for (const id of ['search', 'refused']) byId(id).addEventListener('input', poll);
document.addEventListener('visibilitychange', poll);
window.addEventListener('hashchange', start);
start();
