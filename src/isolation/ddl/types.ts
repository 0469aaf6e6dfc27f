import type {
  AlterDomainStmt,
  AlterEnumStmt,
  CompositeTypeStmt,
  CreateDomainStmt,
  CreateEnumStmt,
  Node,
} from '@pgsql/types';
import type { QualifiedName, Type } from '../../catalog/catalog.js';
import { required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { quoteQualified } from '../../sql/quote.js';
import { writtenName } from '../names/schemas.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { walk, walkAs } from '../query/walk.js';
import { forbid } from '../refused.js';
import { statementSpan } from '../statements/stand-in.js';
import { createRelation, dottedSpan, homeOf, type Own, ownType } from './own-names.js';
import { define, newType, recordType, refuseLaterEffects } from './record.js';
import { visitColumn } from './table-elements.js';

/** The name is the third word of the statement, as in `ALTER TYPE name`. */
function spellType(names: readonly Node[] | undefined, own: QualifiedName, { text }: Place): void {
  text.replace(dottedSpan(statementSpan(text.tokens).first + 2, required(names).length), quoteQualified(own));
}

function createType(names: readonly Node[] | undefined, place: Place): QualifiedName {
  const written = writtenName(stringsOf(names), place.draft.scope, undefined);
  const own = { schema: homeOf(written, place.draft.scope), name: written.name };
  spellType(names, own, place);
  return own;
}

export function alterType(names: readonly Node[] | undefined, place: Place): Own<Type> {
  const { scope } = place.draft;
  const own = ownType(writtenName(stringsOf(names), scope, undefined), false, scope);
  spellType(names, own, place);
  return own;
}

export function planCreateEnum({ typeName }: CreateEnumStmt, place: Place): Command {
  recordType(newType('enum'), createType(typeName, place), place);
  return 'ddl';
}

export function planAlterEnum({ typeName }: AlterEnumStmt, place: Place): Command {
  alterType(typeName, place);
  define(place);
  return 'ddl';
}

export function planCreateComposite({ typevar, coldeflist }: CompositeTypeStmt, place: Place): Command {
  const own = createRelation(required(typevar), false, place);
  for (const column of unwrapAll(coldeflist, 'ColumnDef')) visitColumn(column, own, place);
  recordType(newType('composite'), own, place);
  return 'ddl';
}

export function planCreateDomain(domain: CreateDomainStmt, place: Place): Command {
  const own = createType(domain.domainname, place);
  walkAs('TypeName', required(domain.typeName), place);
  if (domain.collClause) walkAs('CollateClause', domain.collClause, place);
  visitDomainParts(domain.constraints ?? [], place);
  recordType(newType('domain'), own, place);
  return 'ddl';
}

export function planAlterDomain({ typeName, def }: AlterDomainStmt, place: Place): Command {
  const own = alterType(typeName, place);
  const known = required(own.known);
  place.draft.reach.castTo.add(known.oid);
  visitDomainParts(def ? [def] : [], place);
  recordType(known, own, place);
  return 'ddl';
}

/** Each part is a constraint, or a default's bare expression. */
function visitDomainParts(parts: readonly Node[], place: Place): void {
  const { draft } = place;
  draft.stores = 'lasting';
  for (const part of parts) {
    const constraint = unwrap(part, 'Constraint');
    draft.drawsSequences = false;
    walk(constraint ? constraint.raw_expr : part, place);
    // A cast to the domain could run the check on another tenant's row, before the filter.
    if (constraint?.contype === 'CONSTR_CHECK' && draft.drawsSequences) {
      forbid('function', "a domain's check cannot call a function with side effects");
    }
  }
  refuseLaterEffects(place);
}
