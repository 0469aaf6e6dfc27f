import { DESCRIBING } from './builtins-describing.js';
import { FORBIDDEN } from './builtins-forbidden.js';
import { HARMLESS } from './builtins-harmless.js';
import { INTERNAL } from './builtins-internal.js';
import { TYPE_SUPPORT } from './builtins-type-support.js';

export type BuiltinClass =
  'harmless' | 'describes-object' | 'setting' | 'sequence' | 'advisory-lock' | 'notify' | 'process' | 'forbidden';

/**
 * The functions of `pg_catalog` in Postgres 14 to 18. Names are spelled out, never matched by a pattern, so one that
 * a newer Postgres adds stays refused until it is listed. A name takes the class of its least safe overload.
 */
const LISTS: Record<BuiltinClass, readonly string[]> = {
  harmless: [...Object.values(HARMLESS), ...Object.values(TYPE_SUPPORT)],
  'describes-object': Object.values(DESCRIBING),
  setting: ['current_setting set_config'],
  sequence: ['currval lastval nextval setval'],
  'advisory-lock': [
    `pg_advisory_lock pg_advisory_lock_shared pg_advisory_unlock pg_advisory_unlock_all pg_advisory_unlock_shared
    pg_advisory_xact_lock pg_advisory_xact_lock_shared pg_try_advisory_lock pg_try_advisory_lock_shared
    pg_try_advisory_xact_lock pg_try_advisory_xact_lock_shared`,
  ],
  notify: ['pg_listening_channels pg_notify'],
  process: ['pg_backend_pid pg_cancel_backend'],
  forbidden: [...Object.values(FORBIDDEN), ...Object.values(INTERNAL)],
};

const classes = new Map<string, BuiltinClass>();
for (const [builtinClass, lists] of Object.entries(LISTS) as [BuiltinClass, readonly string[]][]) {
  for (const name of lists.join(' ').trim().split(/\s+/)) {
    if (classes.has(name)) throw new Error(`the built-in function ${name} is listed twice`);
    classes.set(name, builtinClass);
  }
}

/** The class of a function in `pg_catalog`. One that has none must be refused. */
export const classifyBuiltin = (name: string): BuiltinClass | undefined => classes.get(name);
