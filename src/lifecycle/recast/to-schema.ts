import { TenantError } from '../../tenants/tenant-error.js';
import type { DatabaseStructure, Structure } from '../structure/structure.js';
import { toTemplate } from '../structure/template.js';
import { mapSql, objectsOf } from './whole.js';

const refuse = (cause: string, labels: Iterable<string>) =>
  new TenantError(
    'conflict',
    `it cannot become a schema tenant, since ${cause}: ${[...new Set(labels)].slice(0, 10).join('; ')}. A database of its own can hold that`,
  );

/** The first shared schema's objects, for a schema of any name. Its extensions stay where they are. */
export function toSchemaStructure(whole: DatabaseStructure, home: string, staying: ReadonlySet<string>): Structure {
  const pinned: string[] = [];
  const { schemas, ...structure } = mapSql(whole, (sql, label) => {
    if (label.startsWith('extension ') || /^(grants|comment) on (the )?schema\b/i.test(label)) return undefined;
    const template = toTemplate(sql, home, false, staying);
    if (template.pinned && !label.startsWith('comment on ')) pinned.push(label);
    return template.text;
  });
  const labels = objectsOf(structure).map(({ label }) => label);
  const names = (label: string, schema: string) =>
    [` ${schema}.`, ` "${schema}".`].some((name) => label.includes(name));
  const elsewhere = labels.filter((label) => schemas.some((schema) => schema !== home && names(label, schema)));
  if (elsewhere.length > 0) throw refuse(`these are outside schema "${home}"`, elsewhere);
  const overloads = labels.filter((label) => [...staying].some((name) => label.includes(` ${home}.${name}(`)));
  if (overloads.length > 0) throw refuse("these have the name of an extension's", overloads);
  if (pinned.length > 0)
    throw refuse(`these name schema "${home}" in a string, and would act on the shared tables`, pinned);
  return structure;
}
