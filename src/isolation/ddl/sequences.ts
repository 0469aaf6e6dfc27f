import type { AlterSeqStmt, CreateSeqStmt, Node } from '@pgsql/types';
import type { QualifiedName } from '../../catalog/catalog.js';
import { itemsOf, required, stringsOf, unwrapAll } from '../../sql/ast.js';
import { quoteQualified } from '../../sql/quote.js';
import { uncatalogued } from '../names/pending.js';
import { writtenName } from '../names/schemas.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Command } from '../plan.js';
import { type Place, positionOf } from '../query/place.js';
import { walk } from '../query/walk.js';
import { unsupported } from '../refused.js';
import { alterRelation, createRelation, dottedSpan, homeOf, ownRelation, requireDdl } from './own-names.js';
import { recordRelation, touch } from './record.js';

export function planCreateSequence({ sequence, options, if_not_exists }: CreateSeqStmt, place: Place): Command {
  const own = createRelation(required(sequence), false, place);
  visitSequenceOptions(options, own, place);
  if (own.known && if_not_exists) touch(own, place);
  else recordRelation(uncatalogued(own, 'sequence'), place);
  return 'ddl';
}

export function planAlterSequence({ sequence, options }: AlterSeqStmt, place: Place): Command {
  requireDdl(place.draft.scope);
  const own = alterRelation(required(sequence), place, true);
  visitSequenceOptions(options, own, place);
  touch(own, place);
  return 'ddl';
}

/** `owner` is the sequence, or the table of an identity column. */
export function visitSequenceOptions(options: readonly Node[] | undefined, owner: QualifiedName, place: Place): void {
  const { text, draft } = place;
  for (const option of unwrapAll(options, 'DefElem')) {
    const { defname, arg, location } = option;
    if (defname === 'as') walk(arg, place);
    if (defname !== 'owned_by' && defname !== 'sequence_name') continue;
    const position = positionOf(option, place);
    if (owner.schema === TEMPORARY_SCHEMA) unsupported("a temporary table's sequence cannot be named", { position });
    const parts = stringsOf(itemsOf(arg)).slice(0, defname === 'owned_by' ? -1 : undefined);
    // OWNED BY NONE.
    if (parts.length === 0) continue;
    const written = writtenName(parts, draft.scope, position);
    const own =
      defname === 'owned_by'
        ? ownRelation(written, false, draft.scope)
        : { schema: homeOf(written, draft.scope), name: written.name };
    text.replace(dottedSpan(text.tokens.at(location) + 2, parts.length), quoteQualified(own));
  }
}
