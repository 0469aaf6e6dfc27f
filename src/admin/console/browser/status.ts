import type { Overview } from '../views.js';
import { byId } from './dom.js';

const TITLE = document.title;

/** Under `stale` the figures on the page are old. Under `down` they are fresh, and tell of an outage. */
type Tone = 'live' | 'warning' | 'down' | 'stale';

export function showStatus(text: string, tone: Tone = 'live'): void {
  const status = byId('status');
  // A screen reader speaks each change.
  if (status.textContent !== text) status.textContent = text;
  document.body.dataset.tone = tone;
  document.title = tone === 'live' ? TITLE : `${text} · ${TITLE}`;
}

/** "Live" only while every database is served, and all of the page follows the proxy. */
export function showHealth({ draining, pools }: Overview, isHeld: boolean): void {
  const unreachable = nameDatabases(
    pools.filter(({ reachable }) => !reachable),
    'unreachable',
  );
  // Workers that are draining report on no database.
  const outage = draining ? 'Draining: the proxy takes no new clients' : unreachable;
  const paused = nameDatabases(
    pools.filter((pool) => pool.paused),
    'paused',
  );
  const text = [outage, paused, isHeld && 'Refusals are held while you read'].filter(Boolean).join(' · ');
  if (text === '') showStatus('Live');
  else showStatus(text, outage ? 'down' : 'warning');
}

function nameDatabases([first, ...others]: Overview['pools'], state: string): string | undefined {
  if (others.length > 0) return `${others.length + 1} databases are ${state}`;
  return first && `Database ${first.database} is ${state}`;
}
