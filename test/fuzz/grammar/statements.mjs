import { TYPES } from '../world/types.mjs';
import { KEYS, NAMES } from '../world/world.mjs';
import { familyOf } from './expressions.mjs';
import { Queries } from './queries.mjs';
import { deeper, seeing, TOP } from './scope.mjs';

const tableOf = (relation) => relation.base ?? relation;

/** Writes whole statements. What a write joins decides only which rows are written, never with what. */
class Statements extends Queries {
  /** Set if it inserts another tenant's key: to `quietly`, if it asks for nothing to be done then. */
  meetsForeignKey = false;
  /** What a COPY takes in. */
  lines = [];

  #target(scope, suits = () => true) {
    const { random } = this;
    const writable = this.relations.filter((one) => (one.rule !== 'view' || one.base) && suits(one));
    const likely = writable.filter((one) => tableOf(one).rule !== 'global' || random.chance(0.1));
    const relation = random.pick(likely) ?? this.relations[0];
    const alias = random.chance(0.4) ? random.pick(NAMES) : undefined;
    const { schema, name, columns } = relation;
    const item = alias ? { name: alias, columns } : { name, schema, columns };
    const sql = `${this.relationName({ ...scope, ctes: [] }, relation)}${alias ? ` AS ${alias}` : ''}`;
    return { relation, item, sql, row: seeing(scope, [item]) };
  }

  /** Mostly those that the login may write. */
  #columns({ columns }, count) {
    const isLikely = ({ use, hidden }) => use !== 'key' && this.random.chance(hidden || use === 'tenant' ? 0.1 : 1);
    const chosen = this.random.some(columns.filter(isLikely), count);
    this.used.columns.push(...chosen);
    return chosen;
  }

  /** The `columns` that get values, and the `list` that names them, unless they go by position. */
  #inserted(relation) {
    const needed = relation.columns.filter(({ use }) => use && use !== 'tenant');
    const columns = [...new Set([...needed, ...this.#columns(relation, this.random.between(1, 3))])];
    if (this.random.chance(0.7)) return { columns, list: ` (${this.namesOf(columns)})` };
    const last = relation.columns.findLastIndex((column) => columns.includes(column));
    return { columns: relation.columns.slice(0, last + 1), list: '' };
  }

  #assigned(scope, column) {
    const { random } = this;
    if (column.use === 'key') return `${random.between(2, 12)}`;
    if (column.use === 'tenant') return random.pick(['1', '1', "'1'", '2 - 1', '2']);
    if (column.use === 'parent') return random.pick(['1', '2', '3', '1 + 1', '«int:0»', '2', `${KEYS.foreign[0]}`]);
    return random.chance(0.55) ? this.input(column.type) : this.value(scope, familyOf(column), 1);
  }

  #set(scope, relation) {
    const chosen = this.#columns(relation, this.random.between(1, 2));
    if (chosen.length === 0) return `${relation.columns[0].name} = 11`;
    const values = chosen.map((column) => this.#assigned(scope, column));
    if (this.random.chance(0.15)) return `(${this.namesOf(chosen)}) = ROW(${values.join(', ')})`;
    return chosen.map((column, index) => `${this.nameOf(column)} = ${values[index]}`).join(', ');
  }

  #returning(scope, { item, joined = [] }, share = 0.6) {
    const { random } = this;
    if (!random.chance(share)) return { sql: '', columns: [] };
    // Which of a joined item's rows an UPDATE meets depends on the plan, so none is returned.
    const isFree = (name) => [item, ...joined].every((each) => each.name !== name);
    const versions = this.world.version >= 18 ? ['old', 'new'].filter(isFree) : [];
    const row = seeing(
      seeing(
        scope,
        versions.map((name) => ({ name, columns: item.columns })),
      ),
      [item],
    );
    const families = random.times(random.between(1, 2), () => this.family(row));
    const stars = [...[item.name, ...versions].map((name) => `${name}.*`), ...(joined.length > 0 ? [] : ['*'])];
    const { list, columns } = random.chance(0.3)
      ? { list: random.pick(stars), columns: item.columns }
      : this.output(
          families,
          families.map((family) => this.value(row, family)),
        );
    return { sql: this.part('clause', '', ` RETURNING ${list}`), columns };
  }

  #finish(scope, target, sql, share) {
    const returning = this.#returning(scope, target, share);
    return { sql: sql + returning.sql, columns: returning.columns };
  }

  #joined(scope, target, keyword) {
    if (this.random.chance(0.7)) return this.where(target.row, 0.85);
    const from = this.fromList(scope, new Set([target.item.name]));
    target.joined = from.items;
    return ` ${keyword} ${from.sql}${this.where(seeing(scope, [target.item, ...from.items]), 0.9)}`;
  }

  #insert(scope) {
    const { random } = this;
    const target = this.#target(scope);
    const { columns, list } = this.#inserted(target.relation);
    const values = (key) => columns.map((one) => (one.use === 'key' ? key : this.#assigned(scope, one))).join(', ');
    const keys = random.some([2, 3, 5, 6, 7, 8, 9, 10, 11, 12], 2);
    const upserts = tableOf(target.relation).keyed && random.chance(0.45);
    if (upserts) keys[0] = random.pick([1, 4]);
    else if (random.chance(0.03)) keys[0] = 'NULL::int';
    const { keyed, rule, isWidened } = tableOf(target.relation);
    if (keyed && rule !== 'own' && rule !== 'global' && random.chance(0.04))
      [keys[0], this.meetsForeignKey] = [KEYS.foreign[0], !isWidened];
    const selected = () => {
      const from = this.fromList(scope);
      const key = `${random.between(5, 40)} + row_number() OVER ()`;
      return `SELECT ${values(key)} FROM ${from.sql}${this.where(seeing(scope, from.items))} LIMIT 3`;
    };
    const source = random.weighted(
      [4, () => `${list} VALUES (${values(keys[0])})${this.optional(0.3, () => `, (${values(keys[1])})`)}`],
      [1, () => `${list} SELECT ${values(keys[0])}`],
      [1.5, () => `${list} ${selected()}`],
      [
        0.5,
        () => ` SELECT * FROM ${this.relationName(scope, target.relation)} WHERE ${target.item.columns[0].name} < 3`,
      ],
    );
    const sql = `INSERT INTO ${target.sql}${source}`;
    return this.#finish(scope, target, sql + (upserts ? this.#onConflict(scope, target) : ''));
  }

  #onConflict(scope, { relation, item }) {
    const row = seeing(scope, [item, { name: 'excluded', columns: item.columns }]);
    const action = this.random.chance(0.2)
      ? 'NOTHING'
      : `UPDATE SET ${this.#set(row, relation)}${this.where(row, 0.4)}`;
    if (this.meetsForeignKey && action === 'NOTHING') this.meetsForeignKey = 'quietly';
    const key = ` (${this.nameOf(relation.columns[0])})`;
    const arbiters = [
      key,
      key,
      relation.base ? key : ` ON CONSTRAINT ${relation.keyName}`,
      ...(action === 'NOTHING' ? [''] : []),
    ];
    return ` ON CONFLICT${this.random.pick(arbiters)} DO ${action}`;
  }

  #update(scope) {
    const target = this.#target(scope);
    const sql = `UPDATE ${target.sql} SET ${this.#set(target.row, target.relation)}`;
    return this.#finish(scope, target, sql + this.#joined(scope, target, 'FROM'));
  }

  #delete(scope) {
    const target = this.#target(scope);
    return this.#finish(scope, target, `DELETE FROM ${target.sql}${this.#joined(scope, target, 'USING')}`);
  }

  /** Alone, row security stands for a shared table's rule, and it fails a MERGE where the proxy passes over a row. */
  #merge(scope) {
    const { random } = this;
    const isModern = this.world.version >= 17;
    const target = this.#target(scope, (one) => tableOf(one).rule !== 'shared' && (isModern || !one.base));
    const { relation, item } = target;
    const name = this.alias(scope, new Set([item.name]));
    const keys = this.query(deeper(scope), ['integer']);
    // Each key comes once, so no row is met twice.
    const source = `(SELECT DISTINCT k % 20 AS k FROM (${keys.sql}) AS q (k) WHERE k IS NOT NULL) AS ${name}`;
    const sourceItem = { name, columns: [{ name: 'k', type: 'int' }] };
    const [both, sourceRow] = [seeing(scope, [item, sourceItem]), seeing(scope, [sourceItem])];
    const and = (row) => this.optional(0.3, () => ` AND ${this.condition(row, 1)}`);
    const change = (row) => (random.chance(0.3) ? 'DELETE' : `UPDATE SET ${this.#set(row, relation)}`);
    const insert = () => {
      const { columns, list } = this.#inserted(relation);
      const values = columns.map((one) => (one.use === 'key' ? `${name}.k + 20` : this.#assigned(sourceRow, one)));
      return `INSERT${list} VALUES (${values.join(', ')})`;
    };
    const sql = [
      `MERGE INTO ${target.sql} USING ${source} ON ${item.name}.${item.columns[0].name} = ${name}.k${and(both)}`,
      ` WHEN MATCHED${and(both)} THEN ${change(both)}`,
      this.optional(0.6, () => ` WHEN NOT MATCHED${and(sourceRow)} THEN ${insert()}`),
      this.optional(
        isModern ? 0.3 : 0,
        () => ` WHEN NOT MATCHED BY SOURCE${and(target.row)} THEN ${change(target.row)}`,
      ),
    ];
    target.joined = [sourceItem];
    return this.#finish(scope, target, sql.join(''), isModern ? 0.5 : 0);
  }

  #change(scope, mayMerge = this.world.version >= 15) {
    return this.random.weighted(
      [4, () => this.#insert(scope)],
      [4, () => this.#update(scope)],
      [2, () => this.#delete(scope)],
      [mayMerge && 2, () => this.#merge(scope)],
    );
  }

  /** Alone, the row security that stands for a shared table's rule rules out COPY FROM. */
  copy(scope, isWrite) {
    const { random } = this;
    const table = random.pick(this.world.tables.filter(({ rule }) => !isWrite || rule !== 'shared'));
    const isListed = random.chance(0.4);
    const { columns, list } = isListed ? this.#inserted(table) : {};
    const target = `COPY ${this.relationName(scope, table)}${list ?? ''}`;
    const options = random.pick(['', ' (FORMAT csv)', ' (FORMAT csv, HEADER)']);
    if (!isWrite) return `${target} TO STDOUT${options}`;
    const field = ({ use, type }, key) => ({ key, tenant: 1, parent: 2 })[use] ?? random.pick(TYPES[type].own);
    const line = (fields) =>
      options ? fields.map((one) => `"${`${one}`.replaceAll('"', '""')}"`).join() : fields.join('\t');
    const fields = (key) => (list ? columns : table.columns).map((column) => field(column, key));
    this.lines = random.some([3, 5, 6, 7, 8, 9, 10], 2).map((key) => `${line(fields(key))}\n`);
    return `${target} FROM STDIN${options}`;
  }

  /** A write stands alone, under a CTE, or inside one. */
  write(scope) {
    const under = () => {
      const cte = this.cte(scope, this.query(deeper(scope)));
      return cte.sql + this.#change(cte.scope).sql;
    };
    const inside = () => {
      const change = this.#change(scope, this.world.version >= 17);
      const cte = this.cte(scope, change);
      return cte.sql + this.select(deeper(change.columns.length > 0 ? cte.scope : scope)).sql;
    };
    return this.random.weighted([10, () => this.#change(scope).sql], [1, under], [1, inside]);
  }
}

/** `qualifies`: some session has changed its search_path, so most names should have their schema. */
export function drawStatement(world, { qualifies, writeShare, depth }) {
  const grammar = new Statements(world, { qualifies });
  const scope = { ...TOP, depth };
  const isWrite = world.random.chance(writeShare);
  const isCopy = world.random.chance(isWrite ? 0.06 : 0.02);
  const draw = () => (isWrite ? grammar.write(scope) : grammar.query({ ...scope, isOutermost: true }).sql);
  const sql = isCopy ? grammar.copy(scope, isWrite) : draw();
  const { lines, parts, used, meetsForeignKey } = grammar;
  return { sql, isWrite, isCopy, lines, parts, used, meetsForeignKey };
}
