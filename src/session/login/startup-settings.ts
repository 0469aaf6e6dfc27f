import { SettingValues } from '../../pool/settings.js';
import { suspended } from '../../routing/refused.js';
import { checkSetting, followsClient } from '../../routing/setting-changes.js';
import type { TenantChoice } from '../../routing/tenant-choice.js';
import { PROTOCOL_OPTION, readOptions } from '../../wire/startup.js';
import type { SessionStart } from '../client/conversation.js';
import { asLoginError } from './login-tenant.js';

const NOT_SETTINGS = new Set(['user', 'database', 'options', 'replication']);

/** Checks the settings in a startup packet, as if the client had SET them. */
export function startupSettings(choice: TenantChoice, parameters: ReadonlyMap<string, string>): SessionStart {
  const direct = [...parameters].filter(([name]) => !NOT_SETTINGS.has(name) && !name.startsWith(PROTOCOL_OPTION));
  const settings = new Map<string, string>();
  const tracked = new Map<string, string>();
  try {
    for (const [writtenName, value] of [...readOptions(parameters.get('options') ?? ''), ...direct]) {
      const change = checkSetting(choice, writtenName, value, false);
      if (change.tracked) tracked.set(change.name, change.value ?? value);
      if (followsClient(change.name)) settings.set(change.name, value);
    }
    const tenant = choice.bySession(tracked);
    if (tenant?.state === 'suspended') throw suspended(tenant);
  } catch (error) {
    throw asLoginError(error);
  }
  // Every server connection starts so. Leaving it out lets more clients share one with no change of settings.
  const encoding = settings.get('client_encoding') ?? '';
  if (encoding.toUpperCase().replace(/[^A-Z0-9]/g, '') === 'UTF8') settings.delete('client_encoding');
  return { choice, settings: new SettingValues(settings), tracked };
}
