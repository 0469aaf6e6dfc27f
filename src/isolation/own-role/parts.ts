import type { A_Const, FuncCall, Node, RangeVar, TypeName } from '@pgsql/types';
import { checkTime } from '../../sql/allowance.js';
import { stringsOf, unwrap } from '../../sql/ast.js';
import { namesTime } from '../constants.js';

const SEQUENCE_CALLS = ['nextval', 'currval', 'setval'];
const NAME_LISTS = new Set('defnames domainname funcname names objname typeName'.split(' '));
const UNLISTED = new Set(['collation', 'collname', 'opclass']);

/** What the proxy needs to know of any statement, gathered with no knowledge of its grammar. */
export class Parts {
  readonly tables: RangeVar[] = [];
  readonly calls: FuncCall[] = [];
  readonly types: TypeName[] = [];
  /** The kinds of node that it holds, and of `CURRENT_…` keyword. */
  readonly kinds = new Set<string>();
  /** The schemas of all but its tables, each with a location if the tree has one. */
  readonly schemas = new Map<string, number>();
  /** The names of all that it could make, drop or rename. */
  readonly names = new Set<string>();
  /** The names of collations and operator classes. */
  readonly unlisted = new Set<string | undefined>();
  /** Where `a.b` is a column of `a`, and not an object in that schema. */
  readonly columns = new Set<number>();
  /** Strings that Postgres reads as a relation's name. */
  readonly relationNames: A_Const[] = [];
  /** The schemas in a function's `SET search_path`. */
  readonly pathItems: A_Const[] = [];
  parameters = 0;
  freezesTime = false;

  constructor(tree: object) {
    for (let pending = [tree], value = pending.pop(); value; value = pending.pop()) {
      checkTime();
      if ('A_Const' in value) {
        this.freezesTime ||= namesTime(value.A_Const as A_Const);
        continue;
      }
      if (!Array.isArray(value)) this.#note(value as Node);
      for (const [field, child] of Object.entries(value)) {
        if (typeof child === 'string' && ['colname', 'newname', 'relname', 'sval'].includes(field))
          this.names.add(child);
        // FOR UPDATE OF names items of FROM, not tables.
        if (typeof child !== 'object' || field === 'lockedRels') continue;
        if (Array.isArray(child)) this.#noteList(field, child, value);
        else this.kinds.add(field);
        pending.push(child);
      }
    }
  }

  #note(node: Node): void {
    if ('relname' in node) this.tables.push(node as RangeVar);
    else if ('names' in node) this.types.push(node as TypeName);
    else if ('ParamRef' in node) this.parameters = Math.max(this.parameters, node.ParamRef.number ?? 0);
    else if ('SQLValueFunction' in node) this.kinds.add(node.SQLValueFunction.op ?? '');
    else if ('ColumnRef' in node && node.ColumnRef.fields?.length === 2) this.columns.add(node.ColumnRef.location ?? 0);
    else if ('ResTarget' in node && node.ResTarget.indirection) this.columns.add(node.ResTarget.location ?? 0);
    else if ('TypeCast' in node && stringsOf(node.TypeCast.typeName?.names).at(-1) === 'regclass') {
      this.#noteRelationName(node.TypeCast.arg);
    } else if ('FuncCall' in node) {
      const { funcname, args } = node.FuncCall;
      this.calls.push(node.FuncCall);
      if (SEQUENCE_CALLS.includes(stringsOf(funcname).at(-1) ?? '')) this.#noteRelationName(args?.[0]);
    } else if ('VariableSetStmt' in node && node.VariableSetStmt.name === 'search_path') {
      this.pathItems.push(...(node.VariableSetStmt.args ?? []).flatMap((item) => unwrap(item, 'A_Const') ?? []));
    }
  }

  #noteRelationName(node: Node | undefined): void {
    const constant = unwrap(node, 'A_Const');
    if (constant) this.relationNames.push(constant);
  }

  #noteList(field: string, list: readonly Node[], holder: { location?: number; pct_type?: boolean }): void {
    const word = (index: number) => unwrap(list.at(index), 'String')?.sval;
    if (UNLISTED.has(field)) this.unlisted.add(word(-1));
    const schema = NAME_LISTS.has(field) || UNLISTED.has(field) ? word(holder.pct_type ? -3 : -2) : undefined;
    if (schema !== undefined) this.schemas.set(schema, holder.location ?? -1);
  }
}
