import type { RangeFunction } from '@pgsql/types';
import { itemsOf, stringsOf, unwrap } from '../../sql/ast.js';
import { callExtent } from '../../sql/extents.js';
import { sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { uncatalogued } from '../names/pending.js';
import { exactly, type LazyColumns } from '../query/output-columns.js';
import type { Place } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { walk } from '../query/walk.js';
import { unfold } from '../views/definition.js';
import { sequenceData } from './dump-sequences.js';
import { GUARD_ALIAS } from './visibility.js';

/** Puts a guarded query in place of a built-in that stands alone in FROM. Undefined for any other function. */
export function readSystemFunction(range: RangeFunction, place: Place): LazyColumns | undefined {
  const { text, draft } = place;
  const call = unwrap(itemsOf(range.functions?.[0])[0], 'FuncCall');
  const [name = '', schema = 'pg_catalog'] = stringsOf(call?.funcname).reverse();
  if (!call || schema !== 'pg_catalog' || range.is_rowsfrom || range.ordinality || range.coldeflist) return undefined;
  const isSettings = name === 'pg_show_all_settings' && !call.args;
  if (!isSettings && !(name === 'pg_get_sequence_data' && call.args?.length === 1 && draft.scope.pathIsEmpty)) {
    return undefined;
  }

  const query = isSettings ? 'SELECT * FROM pg_settings' : sequenceData(draft.scope);
  const { select, inside } = unfold(uncatalogued({ schema, name }, 'view'), place, query);
  const { columns } = visitSelect(select, inside, 'inner');
  const { whole, head } = callExtent(text.tokens, call);
  const alias = range.alias ? '' : ` ${name}`;
  if (isSettings) {
    text.replace(whole, sql`(${inside.text})${alias}`);
    return columns;
  }
  walk(call.args, place);
  const all = `${GUARD_ALIAS}sequences`;
  const rows = sql`SELECT ${all}.last_value, ${all}.is_called FROM (${inside.text}) ${all}`;
  text.replace(head, sql`${range.lateral ? '' : 'LATERAL '}(${rows} WHERE ${all}.id OPERATOR(pg_catalog.=) (`);
  text.replace(spanOf(whole.last), `)::pg_catalog.oid)${alias}`);
  return () => exactly(['last_value', 'is_called']);
}
