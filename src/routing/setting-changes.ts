import { foldSettingName, type HeldSetting, isHeldSetting, refuseSetting, type Scope } from '../isolation/index.js';
import { findEncoding } from '../wire/encoding.js';
import { Refused } from './refused.js';
import { formatDuration, parseDuration } from './statement-timeout.js';
import type { Target } from './targets.js';
import type { TenantChoice, Tracked } from './tenant-choice.js';

export interface SettingChange {
  readonly kind: 'set';
  readonly name: string;
  /** A null resets. */
  readonly value: string | null | undefined;
  /** The value as the client gave it. */
  readonly written: string | null | undefined;
  readonly local: boolean;
  readonly tracked: boolean;
}

/** Longer than any sensible name or value, and a bound on what a client can make the proxy keep. */
const MAX_NAME_LENGTH = 200;
const MAX_HELD_LENGTH = 10_000;

interface HeldSettingRules {
  /** Throws on a value that is invalid or not allowed. Returns what SHOW will give. */
  accept(value: string, name: string, choice: TenantChoice): string;
  /** What SHOW gives while the client has not set it. */
  unset(target: Target): string;
}

const acceptDuration = (value: string, name: string) => formatDuration(parseDuration(name, value));

const HELD: Record<HeldSetting, HeldSettingRules> = {
  'partywall.tenant': {
    accept(value, _name, choice) {
      if (value !== '') choice.permit(value, 'setting');
      return value;
    },
    unset: (target) => target.tenant?.name ?? '',
  },
  search_path: {
    accept(value, _name, choice) {
      choice.byPath(value);
      return value;
    },
    unset: (target) => target.searchPath,
  },
  statement_timeout: { accept: acceptDuration, unset: (target) => formatDuration(target.limit.ms) },
  idle_in_transaction_session_timeout: {
    accept: acceptDuration,
    unset: (target) => formatDuration(target.timeouts.idleInTransaction),
  },
  idle_session_timeout: { accept: acceptDuration, unset: () => '0' },
  transaction_timeout: { accept: acceptDuration, unset: () => '0' },
};

/** Checks a client's change to a setting, wherever it came from. `local` is undefined when it is not known. */
export function checkSetting(
  choice: TenantChoice,
  writtenName: string,
  value: string | null | undefined,
  local: boolean | undefined,
  scope?: Scope,
): SettingChange {
  const name = foldSettingName(writtenName);
  const tracked = isHeldSetting(name) || name === 'client_encoding';
  const refusal = refuseSetting(name, tracked && local === undefined ? undefined : value, scope);
  if (refusal) throw Refused.from(refusal);
  if (name.length > MAX_NAME_LENGTH || (tracked && value && value.length > MAX_HELD_LENGTH)) {
    throw new Refused('too_large', '54000', "a setting's name or value is too long");
  }
  const accepted = tracked && typeof value === 'string' ? acceptTracked(name, value, choice) : value;
  return { kind: 'set', name, value: accepted, written: value, local: local ?? false, tracked };
}

const acceptTracked = (name: string, value: string, choice: TenantChoice) =>
  isHeldSetting(name) ? HELD[name].accept(value, name, choice) : findEncoding(value).name;

export function showHeldSetting(name: string, settings: Tracked, target: Target): string | null {
  // However the tenant was chosen, this tells which it is.
  if (name === 'partywall.tenant') return HELD[name].unset(target);
  return isHeldSetting(name) ? (settings.get(name) ?? HELD[name].unset(target)) : null;
}

/** Whether Postgres keeps the setting past the end of a transaction, so that it must follow the client. */
export const followsClient = (name: string): boolean =>
  !isHeldSetting(name) && !['transaction_isolation', 'transaction_read_only', 'transaction_deferrable'].includes(name);
