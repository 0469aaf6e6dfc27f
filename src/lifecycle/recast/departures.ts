import { type Difference, differences } from '../structure/diff.js';
import type { Structure } from '../structure/structure.js';
import { withoutSchema } from '../structure/template.js';
import { mapSql } from './whole.js';

/** These differ from place to place, and hold no data. */
const INCIDENTAL = /^(?:comment on|grants on|default privileges on|extension) /;

/** Such as `ALTER TABLE ONLY public.events ATTACH PARTITION public.events_7 FOR VALUES IN (7)`, as a capture writes it. */
const LISTED_PARTITION = / ATTACH PARTITION (.+?) FOR VALUES IN /;

const RESET_COLUMNS = /(?<= ON DELETE SET (?:NULL|DEFAULT)) \(.*?\)/;

/** How a whole tenant's structure departs from another. Partitions by a list, as by tenant, come and go with tenants. */
export function departures(expected: Structure, actual: Structure, home: string): Difference[] {
  const comparable = (structure: Structure): Structure => {
    const partitions = structure.beforeData.flatMap(({ sql }) => LISTED_PARTITION.exec(sql[1] ?? '')?.[1] ?? []);
    const objects = [...structure.beforeData, ...structure.afterData]
      .filter(({ label }) => !INCIDENTAL.test(label))
      .filter(({ sql }) => !partitions.some((name) => sql.some((statement) => `${statement} `.includes(`${name} `))))
      .map(({ label, sql }) => ({ label: withoutSchema(label, home), sql }));
    return { ...structure, beforeData: objects, afterData: [] };
  };
  return differences(comparable(expected), comparable(actual));
}

/** For comparing only. To one tenant's rows, a key or an upsert means the same before `adopt` widens it and after. */
export function unwidened(structure: Structure, column: string): Structure {
  const starts = [column, `"${column}"`].flatMap((name) => [`(${name}, `, `(${name} WITH =, `]);
  return mapSql(structure, (sql) =>
    starts.reduce((text, start) => text.replaceAll(start, '('), sql).replace(RESET_COLUMNS, ''),
  );
}
