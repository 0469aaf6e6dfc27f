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
  const those = (state: string, chosen: Overview['pools']) => {
    if (chosen.length === 0) return [];
    return [
      chosen.length === 1 ? `Database ${chosen[0]?.database} is ${state}` : `${chosen.length} databases are ${state}`,
    ];
  };
  const outages = draining
    ? ['Draining: the proxy takes no new clients']
    : those(
        'unreachable',
        pools.filter(({ reachable }) => !reachable),
      );
  const notices = [...outages, ...(isHeld ? ['Refusals are held while you read'] : [])];
  showStatus(notices.join(' · ') || 'Live', outages.length > 0 ? 'down' : notices.length > 0 ? 'warning' : 'live');
}
