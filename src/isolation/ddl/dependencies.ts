import type { QualifiedName } from '../../catalog/catalog.js';
import { regclassInput } from '../../sql/name-string.js';
import { quoteLiteral } from '../../sql/quote.js';
import { ruleFor } from '../guards/table-rules.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Place } from '../query/place.js';
import { ownsDatabase } from '../scope.js';

// Only Postgres knows what depends on what, so these checks run there, just before the statement.

function failIf(query: string, message: string, { draft }: Place): void {
  const body = `DECLARE path text := current_setting('search_path'); found boolean; BEGIN
    PERFORM set_config('search_path', 'pg_catalog, pg_temp', true);
    found := EXISTS (${query});
    PERFORM set_config('search_path', path, true);
    IF found THEN RAISE insufficient_privilege USING MESSAGE = ${quoteLiteral(message)},
      HINT = 'Put it in a migration, and run \`partywall migrate\`.'; END IF; END`;
  draft.before.push(`DO ${quoteLiteral(body)}`);
}

/**
 * Fails a CASCADE if anything outside the tenant's schema depends on the object, however indirectly.
 * A foreign key's triggers on a global table go with the key.
 */
export function confineCascade(kind: 'class' | 'type', object: QualifiedName, place: Place): void {
  if (object.schema === TEMPORARY_SCHEMA || ownsDatabase(place.draft.scope)) return;
  const query = `
    WITH RECURSIVE doomed (class, id) AS (
      SELECT 'pg_${kind}'::regclass::oid, to_reg${kind}(${quoteLiteral(regclassInput(object))})::oid
      UNION
      SELECT next.* FROM doomed, LATERAL (
        SELECT classid, objid FROM pg_depend WHERE refclassid = class AND refobjid = id
        UNION ALL
        SELECT refclassid, refobjid FROM pg_depend WHERE classid = class AND objid = id AND deptype = 'i') next)
    SELECT FROM doomed, LATERAL (SELECT CASE
      WHEN class = ANY ('{pg_attrdef,pg_policy,pg_rewrite,pg_trigger}'::regclass[])
      THEN (pg_identify_object_as_address(class, id, 0)).object_names[1]
      ELSE (parse_ident((pg_identify_object(class, id, 0)).schema))[1] END) home (name)
    WHERE NOT EXISTS (SELECT FROM pg_trigger t WHERE class = t.tableoid AND id = t.oid AND t.tgisinternal)
      AND name <> ALL (ARRAY[${quoteLiteral(object.schema)}, 'pg_toast', 'pg_temp', pg_my_temp_schema()::regnamespace::text])`;
  failIf(query, `permission denied to cascade from "${object.name}" to objects outside the tenant's schema`, place);
}

/** A materialized view that was not made through the proxy may read a shared table, which nothing would filter. */
export function confineRefresh(view: QualifiedName, place: Place): void {
  const { scope } = place.draft;
  if (ownsDatabase(scope)) return;
  const global = [...scope.catalog.schemas.values()]
    .flatMap(({ relations }) => [...relations.values()])
    .filter((relation) => ruleFor(relation, scope)?.kind === 'global')
    .map(({ oid }) => oid);
  const isGlobal = `ANY ('{${global}}'::oid[])`;
  const query = `
    WITH RECURSIVE source (id) AS (
      SELECT to_regclass(${quoteLiteral(regclassInput(view))})::oid
      UNION
      SELECT d.refobjid FROM source JOIN pg_rewrite r ON r.ev_class = id AND NOT id = ${isGlobal}
      JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid AND d.refclassid = 'pg_class'::regclass)
    SELECT FROM source JOIN pg_class c ON c.oid = id JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f', 'm') AND n.nspname <> ${quoteLiteral(view.schema)} AND NOT id = ${isGlobal}`;
  failIf(query, `permission denied to refresh "${view.name}", which reads a table that tenants share`, place);
}
