import { expect, test } from 'vitest';
import { verified } from '../../../src/isolation/verify/verify.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning();

/** What the verifier finds when the plan of `sql` sends `text` instead. */
const complaint = (sql, text) =>
  verified({ ...planning.plan(sql), segments: [{ kind: 'added', text, origin: 0 }] }, planning.scope()).detail;

test.each([
  ['RESET ROLE', 'SET ROLE postgres', '"role"'],
  ['RESET ROLE', 'RESET ROLE', '"role"'],
  ['RESET ROLE', 'SET SESSION AUTHORIZATION postgres', '"session_authorization"'],
  ['SET search_path = public', 'SET search_path = public', '"search_path"'],
  ['SET statement_timeout = 0', 'SET "Statement_Timeout" = 0', '"statement_timeout"'],
  ["SET app.id = '8'", "SET partywall.id = '8'", '"partywall.id"'],
  ['SET standard_conforming_strings = on', 'SET standard_conforming_strings = off', 'any value'],
  ['SET work_mem = 64', "SET timezone = 'UTC'", 'would not know'],
  ['SET work_mem = 64', 'RESET ALL', 'would not know'],
  ['SET TRANSACTION READ ONLY', "SET TRANSACTION SNAPSHOT '1'", 'SNAPSHOT'],
  ['SELECT 1', "SELECT set_config('role', 'postgres', false)", '"role"'],
  ['SELECT 1', "SELECT set_config('app.a', '1', false)", 'would not know'],
  ["SELECT set_config('app.a', '1', false)", "SELECT set_config('app.a' || '', '1', false)", 'any setting'],
  ["SELECT set_config($1, '1', false)", "SELECT set_config($2, '1', false)", 'any setting'],
  ["SELECT set_config($1, '1', false)", "SELECT set_config($1, '1', false)", 'any setting'],
  ['COMMIT', "COMMIT PREPARED 'a'", 'two-phase'],
  ['DISCARD TEMP', 'DISCARD ALL', 'share'],
  ['EXECUTE a', 'EXECUTE a', "another client's"],
  ['DEALLOCATE ALL', 'DEALLOCATE ALL', 'DeallocateStmt'],
])('the plan of %s may not send %s', (sql, text, found) => expect(complaint(sql, text)).toContain(found));
