import type { Overview } from '../views.js';
import { call, forgetToken, hasToken, keepToken, takeTokenFromAddress, WrongToken } from './api.js';
import { byId, suggest } from './dom.js';
import { isReadingRefusals, showOverview } from './overview.js';
import { showHealth, showStatus } from './status.js';
import { examine, explain } from './tools.js';

const POLL_MS = 1000;
/** How long a poll may take before the page stops calling itself live. */
const PATIENCE_MS = 2500;

/** Only the latest poll may draw, or plan the next. */
let latest = 0;
let timer: number | undefined;
/** Runs from the first poll that has had no answer, so that typing a search does not put it off. */
let overdue: number | undefined;

async function poll(): Promise<void> {
  const turn = ++latest;
  window.clearTimeout(timer);
  if (!hasToken()) return showSignIn('');
  const search = byId<HTMLInputElement>('search').value.trim();
  overdue ??= window.setTimeout(showStatus, PATIENCE_MS, 'Waiting: the proxy is slow to answer', 'stale');
  try {
    if (byId('console').hidden) suggest('logins', await call('logins'));
    const overview = await call<Overview>(`overview?${new URLSearchParams({ search })}`);
    if (turn !== latest) return;
    answered();
    showOverview(overview, search);
    showSignedIn(true);
    showHealth(overview, isReadingRefusals());
  } catch (error) {
    if (turn !== latest) return;
    answered();
    if (error instanceof WrongToken) return showSignIn('That is not the admin token.');
    showStatus(`Retrying: ${(error as Error).message}`, 'stale');
  }
  if (document.hidden) showStatus('Not updating', 'stale');
  else timer = window.setTimeout(poll, POLL_MS);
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
byId('search').addEventListener('input', poll);
document.addEventListener('visibilitychange', poll);
window.addEventListener('hashchange', start);
start();
