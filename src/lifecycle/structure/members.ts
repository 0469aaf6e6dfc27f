import type pg from 'pg';

const members = (follows: string) => `WITH RECURSIVE members (classid, objid) AS (
  SELECT 'pg_namespace'::regclass::oid, unnest($1::oid[])
  UNION SELECT d.classid, d.objid FROM members m, LATERAL (
    SELECT classid, objid FROM pg_depend WHERE refclassid = m.classid AND refobjid = m.objid AND ${follows} OFFSET 0) d)`;

/** The schemas in $1, and everything that would go with them if they were dropped. */
const WITH_DEPENDENTS = members('true');

/** The same without what is in other schemas. A cast is in none. */
export const MEMBERS = members(
  `(deptype <> 'n' OR refclassid = 'pg_namespace'::regclass OR classid = 'pg_cast'::regclass)`,
);

export interface Member {
  readonly key: string;
  readonly type: string;
  readonly identity: string;
  readonly needs: readonly string[];
  /** What Postgres makes it as a part of: an array's element type, a key's constraint, an extension. */
  readonly partOf: string | null;
}

const DEPENDENCIES = `SELECT d.refclassid::regclass || ':' || d.refobjid FROM pg_depend d
  WHERE d.classid = m.classid AND d.objid = m.objid AND (d.refclassid, d.refobjid) <> (m.classid, m.objid)`;

/** Such as a domain's check, which the extension does not list as its own. */
const ON_EXTENSIONS_TYPE = `d.refclassid = 'pg_type'::regclass
  AND EXISTS (SELECT FROM pg_depend e WHERE e.classid = d.refclassid AND e.objid = d.refobjid AND e.deptype = 'e')`;

export async function readMembers(
  client: pg.Client,
  schemas: readonly number[],
  withDependents: boolean,
): Promise<Member[]> {
  const { rows } = await client.query<Member>(
    `${withDependents ? WITH_DEPENDENTS : MEMBERS} SELECT m.classid::regclass || ':' || m.objid AS key, o.type, o.identity,
      ARRAY(${DEPENDENCIES}) AS needs,
      (${DEPENDENCIES} AND d.objsubid = 0 AND (d.deptype IN ('i', 'e') OR d.deptype = 'a' AND (d.refclassid = 'pg_opfamily'::regclass OR ${ON_EXTENSIONS_TYPE}))
        ORDER BY d.deptype LIMIT 1) AS "partOf"
    FROM members m, pg_identify_object(m.classid, m.objid, 0) o
    WHERE m.classid <> 'pg_namespace'::regclass AND o.schema IS DISTINCT FROM 'pg_toast'`,
    [schemas],
  );
  return rows;
}

/** The keys of the members that `omits` picks, and of all that cannot be made without them. */
export function omitted(all: readonly Member[], omits: (member: Member) => boolean): Set<string> {
  const keys = new Set(all.filter(omits).map(({ key }) => key));
  for (let known = 0; known < keys.size; ) {
    known = keys.size;
    for (const { key, type, needs, partOf } of all) {
      if (needs.some((needed) => keys.has(needed))) keys.add(key);
      // A view needs its tables by way of its rule.
      if (keys.has(key) && type === 'rule' && partOf) keys.add(partOf);
    }
  }
  return keys;
}
