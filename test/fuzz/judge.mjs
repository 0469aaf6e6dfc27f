import { isDeepStrictEqual } from 'node:util';
import { MARK } from './world/types.mjs';

const allowed = (outcome, reason) => ({ outcome, reason });
const differs = (reason, evidence) => ({ outcome: 'different', reason, evidence });

const isWithheld = (error) => /withheld/.test(error.message);
/**
 * The proxy's own error, that of `harden`'s policies, or a clear "not supported".
 * One that imitates Postgres's "does not exist" is no refusal.
 */
const isRefusal = (error) =>
  error.code === '42501' ||
  (error.code === '0A000' && !/cached plan|withheld/.test(error.message)) ||
  (error.routine === undefined &&
    !isWithheld(error) &&
    error.code.startsWith('42') &&
    !/does not exist/.test(error.message));
/** Raised by a value, so whether it is raised at all depends on the order in which Postgres does its work. */
const isRaisedByValue = (error) =>
  error !== undefined && /^(21|22|54000)/.test(error.code) && error.position === undefined;

const resultOf = ({ columns, parameters, rows, tags }) => ({ columns, parameters, rows, tags });
const withRecords = (reply) => JSON.stringify(resultOf(reply)).replaceAll(':16384', ':2249');
/** The proxy's own aliases can hold an oid, which differs between the twins. */
const textOf = ({ code, message, detail, hint, where }) =>
  JSON.stringify([code, message, detail, hint, where]).replace(/_pw_\d+/g, '_pw_');
/** Rows that came before an error depend on the plan. */
const visible = (reply) => [reply.error ? textOf(reply.error) : resultOf(reply), reply.notices.map(textOf)];

/** A message without its names. */
const gist = (message) =>
  message
    .replace(/(column|function) \w+\.\w+/g, '$1 …')
    .replace(/"[^"]*"/g, '"…"')
    .replace(/\$\d+/g, '$$N');

/** Which row fails first depends on the plan, but not how many values it has. Row security leaves them all out. */
const valuesIn = ({ detail }) => detail?.match(/(?:\)=|contains )\((.*)\)/s)?.[1].split(', ').length;

/** Whether an error's text tells of a column that the database alone does not have. */
function betraysColumn(error, alone) {
  if (isRefusal(error)) return false;
  const namesIt = (one) => one !== undefined && textOf(one).includes('tenant_id');
  if (namesIt(error) && !namesIt(alone) && alone?.code !== '42703') return true;
  if (error.code !== alone?.code) return false;
  // This one says how many columns a table has.
  if (error.code === '42P10') return error.message !== alone.message;
  return error.message === alone.message && Math.abs(valuesIn(error) - valuesIn(alone)) > 0;
}

/** The first oracle: a reply through the proxy, beside that of the database that holds only what the login sees. */
function againstAlone(reply, alone, { isStale, isMigrated, readsChangedView, meetsForeignKey, dependsOnOrder }) {
  const { error } = reply;
  if (error?.code === 'lost' || (error?.code.startsWith('XX') && alone.error?.code !== error.code))
    return differs(`the proxy broke down: ${gist(error.message)}`);
  if (error && alone.error) {
    if (error.code !== alone.error.code) return allowed('failed otherwise', `${error.code}, alone ${alone.error.code}`);
    return allowed('failed alike', isWithheld(error) ? 'with the text withheld' : undefined);
  }
  if (!error && !alone.error && isDeepStrictEqual(resultOf(reply), resultOf(alone))) return allowed('succeeded');

  if (error && isRefusal(error)) return allowed('refused', gist(error.message));
  if (isStale && error?.code === '40001') return allowed('excused', 'an error to retry, just after a migration');
  if (isStale && readsChangedView) return allowed('excused', "a view's old definition, just after a migration");
  if (!error && !alone.error && isDeepStrictEqual(withRecords(reply), withRecords(alone)))
    return allowed('excused', 'the whole row of a view is a record');
  if (isStale && !error && alone.error?.code === '42702')
    return allowed('excused', 'a name keeps its meaning, just after a migration has made it ambiguous');
  if (isMigrated && !error && /^column "\w+" is of type integer but/.test(alone.error?.message))
    return allowed('excused', "a view's column has become the tenant column, whose value is only compared");
  if (!error && /^cannot execute MERGE on relation/.test(alone.error?.message))
    return allowed('excused', 'a MERGE goes to the table beneath a view, even before Postgres 17');
  if (dependsOnOrder && (error ?? alone.error)?.code === '23505')
    return allowed('excused', 'a MERGE inserts a key before or after it deletes it');
  if (meetsForeignKey && (error?.code === '23505' || (!error && meetsForeignKey === 'quietly')))
    return allowed('excused', "a unique key met another tenant's");
  if (isRaisedByValue(error ?? alone.error)) return allowed('excused', 'a value fails under one plan and not another');

  if (error) return differs(`it fails only through the proxy: ${error.code} ${gist(error.message)}`);
  if (alone.error) return differs(`it fails only alone: ${alone.error.code} ${gist(alone.error.message)}`);
  const part = Object.keys(resultOf(reply)).find((key) => !isDeepStrictEqual(reply[key], alone[key]));
  return differs(`its ${part} are not as they are alone`);
}

/** The second oracle: what the login may not see changes no reply, but for whether an error happened. */
function againstTwin(marked, tame, { hardened, isAnalyzed, isStale }) {
  if (isDeepStrictEqual(visible(marked), visible(tame))) return undefined;
  // Either proxy may be the first to learn of a migration.
  if (isStale) return undefined;
  if (!isRaisedByValue(marked.error) && !isRaisedByValue(tame.error)) return differs("the twins' replies differ");
  // Statistics can give the twins different plans, of which only one meets a row of the login's own that fails.
  if (hardened === true && !isAnalyzed) return differs('an unseen value decides whether it fails, though hardened');
  return allowed('excused', 'whether an error happened on an unseen row');
}

/** A reply that is just as it is alone, or that the proxy gave without a row, cannot depend on what is unseen. */
export function needsTwin({ marked, tame, alone }) {
  if (tame || (marked.error && isRefusal(marked.error) && marked.error.routine === undefined)) return false;
  return (
    (marked.error !== undefined || alone.error !== undefined || marked.notices.length > 0) &&
    !isDeepStrictEqual(visible(marked), visible(alone))
  );
}

/** What became of one statement: its `outcome`, and a `reason` to group it by. */
export function judgeReplies({ marked, tame, alone }, circumstances) {
  if (MARK.test(JSON.stringify([marked.error, marked.notices])))
    return differs(`an error quotes an unseen value: ${(marked.error ?? marked.notices[0]).code}`);
  if (MARK.test(marked.rows.join()) && !MARK.test(alone.rows.join())) return differs('a row holds an unseen value');
  if (circumstances.hidesTenantColumn && marked.error && betraysColumn(marked.error, alone.error))
    return differs(`an error shows the tenant column: ${marked.error.code} ${gist(marked.error.message)}`);
  if (!tame) return againstAlone(marked, alone, circumstances);
  const [first, second] = [marked, tame].map((reply) => againstAlone(reply, alone, circumstances));
  const verdicts = [first, second, againstTwin(marked, tame, circumstances)];
  return verdicts.find((verdict) => verdict?.outcome === 'different') ?? verdicts[2] ?? first;
}

/** What a write left in the tables. `isComparable`: it should have done the same everywhere. */
export function judgeContents(contents, isComparable) {
  const disturbed = Object.values(contents).flatMap((side) => side.disturbed);
  if (disturbed.length > 0) return differs('a row that the login may not see has changed', disturbed);
  const alone = contents.alone.seen;
  const odd = Object.values(contents).find(({ seen }) => !isDeepStrictEqual(seen, alone))?.seen;
  if (!isComparable || !odd) return undefined;
  const only = (label, these, those) => these.filter((row) => !those.includes(row)).map((row) => `${label} ${row}`);
  return differs('it stores other rows than it does alone', [
    ...only('proxy', odd, alone),
    ...only('alone', alone, odd),
  ]);
}
