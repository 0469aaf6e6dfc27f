import type { DeallocateStmt, ExecuteStmt, PrepareStmt, TypeName } from '@pgsql/types';
import { required, stringsOf, unwrapAll } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { writtenName } from '../names/schemas.js';
import { findType } from '../names/types.js';
import { type Command, EXECUTED_STATEMENT } from '../plan.js';
import type { Place } from '../query/place.js';
import { walk } from '../query/walk.js';
import { unsupported } from '../refused.js';
import { lookUpSchema } from '../scope.js';
import { planStatement } from './handlers.js';
import { answerInProxy, statementSpan } from './stand-in.js';

// The session keeps a client's prepared statements. Postgres holds one only for the moment that it runs.

export function planPrepare({ name, argtypes, query }: PrepareStmt, place: Place): Command {
  const { draft, text } = place;
  const { tokens, source } = text;
  draft.parametersUnseen = true;
  walk(argtypes, place);
  planStatement(required(query), place);
  if (
    draft.effects.some(
      (effect) =>
        effect.kind === 'set' &&
        [effect.name, effect.value, effect.local].some((operand) => operand?.kind === 'parameter'),
    )
  ) {
    unsupported('set_config cannot take parameters in a statement prepared in SQL', {
      hint: "Use the driver's prepared statements.",
    });
  }
  const { first, last } = statementSpan(tokens);
  text.replace(spanOf(first + 1), quoteIdentifier(EXECUTED_STATEMENT));
  const as = argtypes ? tokens.partner(first + 2) + 1 : first + 2;
  const types = unwrapAll(argtypes, 'TypeName').map((type) => typeOid(type, place));
  draft.effects.push({
    kind: 'prepare',
    name: required(name),
    sql: source.slice(tokens.end(as), tokens.end(last)),
    types,
  });
  // Its `$n` belong to EXECUTE, not to a Bind.
  draft.parameters = 0;
  return 'prepare';
}

function typeOid({ names, arrayBounds }: TypeName, { draft: { scope } }: Place): number {
  const type = findType(writtenName(stringsOf(names), scope, undefined), scope);
  // The open transaction made it, so its oid is not known. Postgres infers the type instead.
  if (!type || type.oid < 0) return 0;
  if (!arrayBounds) return type.oid;
  const schema = lookUpSchema(type.schema, scope);
  return (
    [...(schema?.types.values() ?? [])].find(({ kind, holds }) => kind === 'array' && holds[0] === type.oid)?.oid ??
    type.oid
  );
}

export function planExecute({ name, params }: ExecuteStmt, place: Place): Command {
  const { draft, text } = place;
  walk(params, place);
  // It ends its statement, but for the WITH [NO] DATA of a CREATE TABLE, so it is found from the end.
  const { tokens } = text;
  let { last } = statementSpan(tokens);
  if (tokens.is(last, 'data') && tokens.is(last - 1, 'with')) last -= 2;
  else if (tokens.is(last, 'data') && tokens.is(last - 1, 'no')) last -= 3;
  text.replace(spanOf(params ? tokens.partner(last) - 1 : last), quoteIdentifier(EXECUTED_STATEMENT));
  draft.executes = required(name);
  return 'execute';
}

export function planDeallocate({ name }: DeallocateStmt, place: Place): Command {
  answerInProxy(name === undefined ? 'DEALLOCATE ALL' : 'DEALLOCATE', place);
  place.draft.effects.push({ kind: 'deallocate', name });
  return 'setting';
}
