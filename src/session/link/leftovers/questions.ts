import type { ServerStatement } from '../../../pool/statement-cache.js';
import { quoteLiteral } from '../../../sql/quote.js';
import { readDataRow } from '../../../wire/backend-messages.js';
import { writeExecute, writeParse } from '../../../wire/frontend-messages.js';
import { Frontend } from '../../../wire/message-types.js';
import { SqlError } from '../../../wire/sql-error.js';
import type { Link } from '../link.js';
import { asHex } from '../read-back.js';
import { makeRoomFor, nextStatementName } from '../send/server-statements.js';
import { CUSTOM_NAME, MAX_CUSTOM_NAMES } from './custom-names.js';

// What the proxy asks a session in which a tenant's code has run. That code can falsify the answers, so nothing that
// protects another tenant may rest on them.

const MAX_ANSWER_LENGTH = 4 * 1024 * 1024;
const ROW_OVERHEAD = 200;
const BYTEA = 17;
const statement = (text: string): ServerStatement => ({ name: nextStatementName(), text, types: [BYTEA] });

/** The sub-select hides the list from the planner, which then keeps one plan. */
const GIVEN_NAMES = `pg_catalog.unnest((SELECT pg_catalog.string_to_array(pg_catalog.convert_from($1, 'UTF8'), ',')))`;

/** A setting that is empty or unknown adds nothing, so a name can be tried without changing it. */
const DIGEST = `pg_catalog.bit_xor(pg_catalog.hashtextextended(
  NULLIF(pg_catalog.current_setting(name, true), ''), pg_catalog.hashtext(name)))`;

const ownedBy = (catalog: string) => `refclassid = 'pg_catalog.${catalog}'::pg_catalog.regclass`;

/** After every transaction. Reading the settings by name is several times cheaper than `pg_settings`. */
export const GLANCE = statement(`SELECT
  (SELECT ${DIGEST} FROM ${GIVEN_NAMES} name),
  ${asHex("pg_catalog.current_setting('search_path')")},
  (SELECT pg_catalog.string_agg(COALESCE((SELECT ${asHex('relname::pg_catalog.text')} FROM pg_catalog.pg_class
      WHERE oid = objid AND tableoid = classid), ''), ',')
    FROM pg_catalog.pg_depend WHERE ${ownedBy('pg_namespace')} AND refobjid = pg_catalog.pg_my_temp_schema()),
  EXISTS (SELECT FROM pg_catalog.pg_cursor() WHERE is_holdable)
    OR EXISTS (SELECT FROM pg_catalog.pg_lock_status() WHERE locktype = 'advisory' AND pid = pg_catalog.pg_backend_pid()),
  (SELECT pg_catalog.string_agg(${asHex('name')}, ',') FROM pg_catalog.pg_listening_channels() name),
  pg_catalog.bool_or(NOT pg_catalog.starts_with(name, 'partywall ')),
  pg_catalog.count(*) FILTER (WHERE NOT from_sql AND name <> 'partywall internal')
FROM pg_catalog.pg_prepared_statement()`);

/** Printing a function's SQL body locks its tables, so only one that calls `set_config` is printed. */
const SOURCE = `CASE WHEN prosqlbody::pg_catalog.text LIKE '%:funcid 2078 %'
  THEN pg_catalog.pg_get_function_sqlbody(p.oid) ELSE prosrc END`;

/**
 * When the digest has changed. A row for each setting that the digest is to cover, and for each that the session has
 * changed: its name, its value if changed, whether the digest covers it for every client, and the digest.
 */
export const SETTINGS = statement(`WITH
  listed AS (SELECT pg_catalog.lower(name) AS name, source = 'session' AS changed,
    context = 'user' AND pg_catalog.strpos(name, '.') = 0 AS usual FROM pg_catalog.pg_show_all_settings()),
  in_functions AS (SELECT DISTINCT pg_catalog.lower(found[1]) AS name
    FROM pg_catalog.pg_shdepend JOIN pg_catalog.pg_proc p ON p.oid = objid AND p.tableoid = classid,
      pg_catalog.regexp_matches(${SOURCE}, ${quoteLiteral(CUSTOM_NAME)}, 'gi') found
    WHERE ${ownedBy('pg_authid')} AND refobjid = pg_catalog.to_regrole(pg_catalog.quote_ident(session_user))
      AND proowner = refobjid AND ${SOURCE} ~* 'set_config|current_setting|set\\s+(session\\s+)?"?\\w+\\.'
    LIMIT ${MAX_CUSTOM_NAMES}),
  names AS (SELECT name FROM listed WHERE usual OR changed UNION SELECT ${GIVEN_NAMES} UNION TABLE in_functions)
SELECT ${asHex('name')}, CASE WHEN changed IS NOT FALSE THEN ${asHex('pg_catalog.current_setting(name, true)')} END,
  CASE WHEN usual THEN 'usual' WHEN name IN (TABLE in_functions) THEN 'in function' END, ${DIGEST} OVER ()
FROM names LEFT JOIN listed USING (name)
WHERE name NOT IN ('search_path', 'transaction_isolation', 'transaction_read_only', 'transaction_deferrable')`);

export type Row = readonly (string | null)[];

/** Sends one of those as a batch of its own. If it fails, as under a late cancel, `answered` is not called. */
export function ask(link: Link, question: ServerStatement, names: string, answered: (rows: Row[]) => void): void {
  const { out, statements } = link.server;
  const expect = (awaits: 'parse' | 'bind' | 'execution') =>
    Object.assign(link.expect(awaits, true), { standsFor: null });
  let cached = statements.use(question);
  if (!cached?.prepared) {
    cached = makeRoomFor(link, question, undefined);
    expect('parse');
    writeParse(out, question.name, question.text, question.types);
  }
  const list = Buffer.from(names);
  expect('bind');
  out.begin(Frontend.Bind).rawString('').rawString(question.name).int16(1).int16(1);
  out.int16(1).int32(list.length).bytes(list).int16(0).end();
  const rows: Row[] = [];
  const execution = expect('execution');
  let length = 0;
  execution.receive = (body) => {
    const row = body ? readDataRow(body) : [];
    length += ROW_OVERHEAD + row.join().length;
    if (length > MAX_ANSWER_LENGTH) throw new SqlError('54000', 'the session holds more than the proxy can carry');
    rows.push(row);
  };
  execution.settled = (fate) => {
    // A function may have deallocated it.
    cached.prepared = fate === 'done';
    if (fate === 'done') answered(rows);
  };
  writeExecute(out, '');
  link.sync(true);
  link.awaitReplies();
}
