import { openInBrowser } from '../demo/browser.js';
import { startDemo } from '../demo/demo.js';
import { showConnections, showConsole, showTour } from '../demo/tour.js';
import { runTraffic } from '../demo/traffic.js';
import { stopSignal } from './stop-signal.js';

export async function demo({ once = false }: { once?: boolean }): Promise<void> {
  // They describe the user's own server, and must not steer connections to the scratch one.
  for (const name of Object.keys(process.env)) if (/^PG[A-Z]/.test(name)) delete process.env[name];
  const stop = stopSignal();
  console.log('Starting a scratch Postgres with three shops, and partywall in front of it…');
  const running = await startDemo().catch((error) => {
    // Ctrl-C also reaches initdb, whose failure is then no news.
    if (!stop.aborted) throw error;
  });
  if (!running) return;

  try {
    await showTour(running);
    showConnections(running);
    if (!once) {
      showConsole(running);
      if (!stop.aborted) openInBrowser(running.consoleUrl);
      console.log('\nPress Ctrl-C to stop.');
      await runTraffic(running, stop);
    }
  } finally {
    await running.stop();
  }
  console.log('\nThe demo has stopped, and its database is deleted.');
}
