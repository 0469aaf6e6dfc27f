import type { Config } from '../config/config.js';
import type { Logger } from '../telemetry/log.js';
import type { AuditEvent } from './audit-log.js';
import { AuditWriter } from './audit-writer.js';
import { DigestThread } from './digest-thread.js';

const CLOSING_GRACE_MS = 2000;

/** A proxy's audit log, with fingerprints. Throws if its file cannot be opened. */
export function openAuditLog({ auditLog: path }: Config, log: Logger) {
  const thread = new DigestThread();
  const writer = new AuditWriter({ path, log, digest: (sql, sender) => thread.digest(sql, sender) });
  const isHeard = path !== undefined || log.level !== 'silent';
  return {
    record(event: AuditEvent): void {
      if (isHeard) writer.record(event);
    },
    /** For others who need fingerprints, so that one thread serves all. */
    digest: (sql: string, sender: string) => thread.digest(sql, sender),
    reopen: () => writer.reopen(),
    /** Every record is written, but one whose fingerprint is slow to come goes without. */
    async close(): Promise<void> {
      const timer = setTimeout(() => void thread.close(), CLOSING_GRACE_MS);
      await writer.close();
      clearTimeout(timer);
      await thread.close();
    },
  };
}
