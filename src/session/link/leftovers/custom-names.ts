import { refuseSetting } from '../../../isolation/index.js';

// Postgres lists custom settings such as `app.user_id` nowhere, so the proxy can only ask for them by name. It tries
// whatever looks like one. A wrong guess costs a look-up, and one that is missed is reset before another client comes.

/** A dotted name in quotes or after SET. Postgres and JavaScript read it alike. */
export const CUSTOM_NAME = `(?:'|set\\s+(?:session\\s+)?"?)([a-z_]\\w{0,62}(?:\\.[a-z_]\\w{0,62}){1,3})(?=['"\\s=])`;
export const MAX_CUSTOM_NAMES = 200;

const SEARCHED_LENGTH = 256 * 1024;
const pattern = new RegExp(CUSTOM_NAME, 'gi');

export const isCustomName = (name: string): boolean => name.includes('.') && !refuseSetting(name, null);

export function addCustomNames(sql: string, names: Set<string>): void {
  for (const [, written = ''] of sql.slice(0, SEARCHED_LENGTH).matchAll(pattern)) {
    if (names.size >= MAX_CUSTOM_NAMES) return;
    if (isCustomName(written.toLowerCase())) names.add(written.toLowerCase());
  }
}
