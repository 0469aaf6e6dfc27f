import { startScratchPostgres, withDatabase } from '../../src/demo/scratch-postgres.js';
import { startScratchStandby } from '../../src/demo/scratch-standby.js';
import { runOn } from './own-postgres.js';

/**
 * A primary of its own with a database `shop`, set up by `sql`, and a streaming standby that logs every statement.
 * It takes seconds to start, so a file's tests should share one. The caller calls `remove`.
 */
export async function startPrimaryAndStandby(sql, standbySettings = {}) {
  const postgres = await startScratchPostgres();
  const [url, superuserUrl] = [postgres.ownerUrl, postgres.superuserUrl].map((each) => withDatabase(each, 'shop'));
  await runOn(postgres.ownerUrl, 'CREATE DATABASE shop');
  await runOn(url, sql);
  const standby = await startScratchStandby(postgres.superuserUrl, { log_statement: 'all', ...standbySettings });
  return {
    primary: { port: postgres.port, url, superuserUrl },
    standby: {
      ...standby,
      url: standby.urlOf(url),
      superuserUrl: standby.urlOf(superuserUrl),
      /** Whether it was sent a statement with this word. */
      ran: (word) => standby.log().includes(word),
    },
    remove: () => Promise.all([standby.remove(), postgres.stop()]),
  };
}
