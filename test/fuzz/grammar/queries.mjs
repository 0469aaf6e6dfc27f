import { typesOf } from '../world/types.mjs';
import { COLUMN_NAMES, fullName, NAMES } from '../world/world.mjs';
import { Expressions, FAMILIES, familyOf } from './expressions.mjs';
import { deeper, seeing, TOP } from './scope.mjs';

const positions = (columns) => columns.map((_, index) => index + 1).join(', ');

/** Writes queries, as `{ sql, columns }`, and what stands in FROM, as `{ sql, items }`. */
export class Queries extends Expressions {
  /** Often the name of something further out. `taken` are the names of this FROM list, and gains the new one. */
  alias(scope, taken) {
    const isFree = (name) => !taken.has(name);
    const outer = scope.levels.flatMap((level) => level.map(({ name }) => name)).filter(isFree);
    const free = outer.length > 0 && this.random.chance(0.4) ? outer : NAMES.filter(isFree);
    const name = this.random.pick(free) ?? `a${taken.size}`;
    taken.add(name);
    return name;
  }

  relationName(scope, relation) {
    this.used.relations.push(relation);
    const isOnPath = relation.schema === 'public' || (!this.isView && this.world.defaultPath.includes(relation.schema));
    const isHidden = scope.ctes.some(({ name }) => name === relation.name);
    const isBare = this.random.chance(isOnPath && !isHidden ? (this.qualifies ? 0.05 : 0.6) : this.wildness);
    return isBare ? relation.name : fullName(relation);
  }

  relation(scope, taken) {
    const { random } = this;
    const outerNames = scope.levels.flat().map(({ name }) => name);
    const namesakes = this.relations.filter(({ name }) => outerNames.includes(name));
    const relation = random.pick(namesakes.length > 0 && random.chance(0.3) ? namesakes : this.relations);
    const written = this.relationName(scope, relation);
    // Two relations of one name can stand side by side if their schemas differ.
    const canStandAsIs = !taken.has(relation.name) || (taken.has(`bare ${relation.name}`) && !taken.has(relation));
    if (canStandAsIs && random.chance(0.55)) {
      taken.add(relation.name).add(`bare ${relation.name}`).add(relation);
      return { sql: written, items: [{ name: relation.name, schema: relation.schema, columns: relation.columns }] };
    }
    return this.#aliased(written, { name: this.alias(scope, taken), columns: relation.columns });
  }

  /** Sometimes with names for its first columns, and rarely with one too many. */
  #aliased(sql, item) {
    const { random } = this;
    if (this.meetsUnseen || !random.chance(0.12)) return { sql: `${sql} AS ${item.name}`, items: [item] };
    const count = random.chance(this.wildness) ? item.columns.length + 1 : random.between(1, item.columns.length);
    const later = item.columns.slice(count).map(({ name }) => name);
    const names = random.some(
      [...COLUMN_NAMES, 'tenant_id'].filter((name) => !later.includes(name)),
      count,
    );
    const columns = item.columns.map((column, at) => (names[at] ? { ...column, name: names[at] } : column));
    return { sql: `${sql} AS ${item.name} (${names})`, items: [{ ...item, columns, isRenamed: true }] };
  }

  /** A function that gives rows of a table's type, as libraries use to send many rows in one value. */
  #populated(scope, taken) {
    const { random } = this;
    const table = random.pick(this.world.tables);
    this.used.relations.push(table);
    const call = `jsonb_populate_recordset(NULL::${fullName(table)}, '[{"id": 1}, {"id": 7, "tenant_id": 2}]')`;
    return this.#aliased(call, { name: this.alias(scope, taken), columns: table.columns });
  }

  /** `before` are the items to the left, which only LATERAL can see. */
  from(scope, taken, before = [], size = 2) {
    const { random } = this;
    const named = (sql, columns, list = '') => {
      const name = this.alias(scope, taken);
      return { sql: `${sql} AS ${name}${list}`, items: [{ name, columns }] };
    };
    const derived = (keyword, inner) => {
      const { sql, columns } = this.query(deeper(inner));
      return this.#aliased(`${keyword}(${sql})`, { name: this.alias(scope, taken), columns });
    };
    const name = random.pick(COLUMN_NAMES);
    const oneInteger = [{ name, type: 'int' }];
    const cte = random.pick(scope.ctes);
    const left = seeing(scope, before);
    return random.weighted(
      [10, () => this.relation(scope, taken)],
      [cte !== undefined && 6, () => named(cte.name, cte.columns)],
      [1.5, () => named(`(SELECT 1 AS ${name})`, oneInteger)],
      [!this.isView && 0.15, () => this.#populated(scope, taken)],
      [0.3, () => named('(VALUES (1), (2))', oneInteger, ` (${name})`)],
      [0.4, () => named(`unnest(ARRAY[1, ${this.column(left, 'integer')}])`, oneInteger, ` (${name})`)],
      [scope.depth > 0 && 1.2, () => derived('', scope)],
      [scope.depth > 0 && before.length > 0 && 2, () => derived('LATERAL ', left)],
      [size > 0 && size * 1.7, () => this.#join(scope, taken, size - 1)],
    );
  }

  #join(scope, outerTaken, size) {
    const { random } = this;
    // An alias on a join hides the names inside it, which are then free to be used again.
    const hasAlias = random.chance(0.2);
    const taken = hasAlias ? new Set() : outerTaken;
    const kind = random.pick(['JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN', 'CROSS JOIN']);
    const left = this.from(scope, taken, [], size);
    const right = this.from(scope, taken, /RIGHT|FULL/.test(kind) ? [] : left.items, 0);
    const items = [...left.items, ...right.items];
    const both = seeing(scope, items);
    const [leftColumns, rightColumns] = [left, right].map((side) => side.items.flatMap(({ columns }) => columns));
    const only = (columns, { name }) => columns.filter((column) => column.name === name).length === 1;
    const isCommon = (one) =>
      rightColumns.some((other) => other.name === one.name && familyOf(other) === familyOf(one));
    const namesakes = leftColumns.filter((one) => rightColumns.some(({ name }) => name === one.name));
    const common = namesakes.filter((one) => isCommon(one) && only(leftColumns, one) && only(rightColumns, one));
    const mayBeNatural = kind !== 'CROSS JOIN' && common.length === namesakes.length && !this.meetsUnseen;
    const isNatural = mayBeNatural && random.chance(common.length > 0 ? 0.25 : 0.05);
    const key = (columns) =>
      this.reference(both, (one) => columns.includes(one) && familyOf(one) === 'integer')?.sql ?? 1;
    const keys = [key(leftColumns), key(rightColumns)];
    const equal = () => ` ON ${keys.join(' = ')}`;
    // Postgres can run a FULL JOIN only on an equality of its two sides, unless it happens to plan it away.
    const runnable = kind === 'FULL JOIN' && keys.includes(1) ? 'LEFT JOIN' : kind;
    const on = random.weighted(
      [(kind === 'CROSS JOIN' || isNatural) && 1e9, () => ''],
      [3, () => equal() + this.optional(0.3, () => ` AND ${this.condition(both, 1)}`)],
      [kind !== 'FULL JOIN' && 3, () => ` ON ${this.condition(both, 1)}`],
      [common.length > 0 && 2, () => ` USING (${this.namesOf(random.some(common, random.between(1, 2)))})`],
    );
    const sql = `${left.sql} ${isNatural ? 'NATURAL ' : ''}${runnable} ${right.sql}${on}`;
    if (!hasAlias) return { sql, items };
    const all = [...leftColumns, ...rightColumns];
    const name = this.alias(scope, outerTaken);
    const columns = all.filter((column) => only(all, column));
    const item = { name, columns, isJoin: true };
    // Only then is it known which column stands where.
    const isInOrder = columns.length === all.length && items.length === 2 && !items.some(({ isJoin }) => isJoin);
    return isInOrder ? this.#aliased(`(${sql})`, item) : { sql: `(${sql}) AS ${name}`, items: [item] };
  }

  fromList(scope, taken = new Set()) {
    const first = this.from(scope, taken, [], scope.levels.length > 0 ? 1 : 2);
    if (!this.random.chance(0.15)) return first;
    const second = this.from(scope, taken, first.items, 1);
    return { sql: first.sql + this.part('clause', '', `, ${second.sql}`), items: [...first.items, ...second.items] };
  }

  /** With `families`, its columns are of just those. */
  query(scope, families) {
    const { random } = this;
    const query = random.weighted(
      [12, () => this.select(scope, families)],
      [scope.depth > 0 && 1, () => this.#combined(deeper(scope), families)],
      [scope.depth > 0 && 1, () => this.#underCte(scope, families)],
      [!families && !this.meetsUnseen && 1, () => this.#byPosition({ ...scope, isOutermost: false })],
    );
    const nulls = query.columns.map((column) => `NULL::${typesOf(familyOf(column))[0]} AS ${column.name}`);
    this.part('query', `SELECT ${nulls.join(', ')}`, query.sql);
    return query;
  }

  #combined(scope, families = [this.random.pick(FAMILIES)]) {
    const [left, right] = [this.query(scope, families), this.query(scope, families)];
    const operator = this.random.pick(['UNION', 'UNION ALL', 'EXCEPT', 'INTERSECT']);
    return { sql: `(${left.sql}) ${operator} (${right.sql})`, columns: left.columns };
  }

  /** It matters which of a star's columns stands where. */
  #byPosition(scope) {
    const { random } = this;
    const relation = random.pick(this.relations);
    const { columns } = relation;
    const name = this.relationName(scope, relation);
    const source = () => ` FROM ${name}${this.where(seeing(scope, [relation]), 0.4)}`;
    const shuffled = random.some(positions(columns).split(', '), columns.length);
    const star = random.pick(['*', '*', `${relation.name}.*`, `(${relation.name}.*).*`]);
    const operator = random.pick(['UNION', 'EXCEPT', 'INTERSECT ALL']);
    const sql = random.weighted(
      [1, () => `TABLE ${name}`],
      [2, () => `SELECT ${star}${source()} ORDER BY ${shuffled} LIMIT 2`],
      [1, () => `SELECT ${star}${source()} GROUP BY ${shuffled}`],
      [1, () => `SELECT DISTINCT ${star}${source()}`],
      [2, () => `SELECT ${star}${source()} ${operator} SELECT ${this.namesOf(columns)}${source()}`],
      [1, () => `SELECT ${star} FROM ${name} WHERE (${this.namesOf(columns)}) IN (TABLE ${name})`],
    );
    return { sql, columns };
  }

  #underCte(scope, families) {
    const cte = this.cte(scope, this.query(deeper(scope)));
    const { sql, columns } = this.select(deeper(cte.scope), families);
    return { sql: cte.sql + sql, columns };
  }

  cte(scope, { sql, columns }) {
    const name = this.random.pick(NAMES);
    const how = this.random.pick(['', '', 'MATERIALIZED ', 'NOT MATERIALIZED ']);
    const ctes = [...scope.ctes.filter((cte) => cte.name !== name), { name, columns }];
    return { sql: this.part('clause', '', `WITH ${name} AS ${how}(${sql}) `), scope: { ...scope, ctes } };
  }

  /** A select list of `values`, which are of these families. */
  output(families, values) {
    const names = this.random.some(['id', ...COLUMN_NAMES], families.length);
    return {
      list: values.map((value, index) => `${value} AS ${names[index]}`).join(', '),
      columns: families.map((family, index) => ({ name: names[index], type: typesOf(family)[0] })),
    };
  }

  select({ isOutermost = false, ...scope }, wanted) {
    const { random } = this;
    const from = this.fromList(scope);
    const row = seeing(scope, from.items);
    const source = ` FROM ${from.sql}${this.where(row)}`;
    const families = wanted ?? random.times(random.between(1, 3), () => this.family(row));
    const values = families.map((family) => this.value(row, family));
    const { list, columns } = this.output(families, values);
    const all = positions(columns);
    const plain = (sql) => ({ sql, columns });
    const counted = (count) => ({
      list: `${list}, ${count} AS x`,
      columns: [...columns, { name: 'x', type: 'bigint' }],
    });
    const grouped = (by) => {
      const output = wanted ? { list, columns } : counted('count(*)');
      const having = this.optional(0.2, () => ' HAVING count(*) < 3');
      return { sql: `SELECT ${output.list}${source} GROUP BY ${by}${having}`, columns: output.columns };
    };
    const windowed = () => {
      const output = counted(`count(*) OVER (PARTITION BY ${this.value(row, this.family(row), 1)})`);
      return { sql: `SELECT ${output.list}${source}`, columns: output.columns };
    };
    // Postgres matches what is written twice by its tree, so both copies must be rewritten alike.
    const twice = () => `(${random.chance(0.5) ? this.condition(row) : this.value(row, this.family(row))} IS NULL)`;
    const distinctOn = (key) => `SELECT DISTINCT ON (${key}) ${list}${source} ORDER BY ${key}, ${all}`;
    const item = random.pick(from.items);
    // A join's star could hold two unseen columns of one name.
    const mayStar = !wanted && !(this.meetsUnseen && item.isJoin);
    const starred = (star, items) => ({ sql: `SELECT ${star}${source}`, columns: items.flatMap((one) => one.columns) });
    return random.weighted(
      [8, () => plain(`SELECT ${list}${source}`)],
      [1, () => plain(`SELECT DISTINCT ${list}${source}`)],
      [1.5, () => plain(`SELECT ${list}${source} ORDER BY ${all} LIMIT ${random.between(1, 3)}`)],
      [0.6, () => plain(distinctOn(twice()))],
      [0.3, () => plain(`SELECT DISTINCT ${list}${source} ORDER BY (${values[0]})`)],
      [0.7, () => grouped(all)],
      [0.4, () => grouped(random.pick([values.join(', '), `ROLLUP (${values.join(', ')})`]))],
      [!wanted && 0.5, windowed],
      [mayStar && 1.5, () => starred(`${this.qualifier(row, item) ?? item.name}.*`, [item])],
      [mayStar && (isOutermost || from.items.length === 1) && 1.5, () => starred('*', from.items)],
      [isOutermost && 0.3, () => plain(`SELECT ${list}${source} FOR ${random.pick(['UPDATE', 'SHARE'])}`)],
      [isOutermost && !wanted && 1, () => this.#groupedByKey(scope)],
    );
  }

  /** A primary key in GROUP BY makes the table's other columns usable. */
  #groupedByKey(scope) {
    const { random } = this;
    const taken = new Set();
    const { sql, items } = this.relation(scope, taken);
    const [{ name, columns }] = items;
    const joined = this.optional(0.4, () => ` LEFT JOIN ${this.relation(scope, taken).sql} ON true`);
    const [key, other] = [columns[0], random.pick(columns)].map((column) => `${name}.${this.nameOf(column)}`);
    const list = random.pick([`${key}, ${other}`, `${key}, ${other}`, `${name}.*`, `${key}, (SELECT ${other})`]);
    const by = random.pick([key, key, '1', `${key}, ROLLUP (${other})`, `ROLLUP (${key})`]);
    const where = this.where(seeing(scope, items), joined ? 0 : 0.6);
    return { sql: `SELECT ${list}, count(*) FROM ${sql}${joined}${where} GROUP BY ${by}`, columns };
  }

  scalar(scope, family, isOrdered) {
    const from = this.fromList(scope);
    const row = seeing(scope, from.items);
    const source = ` FROM ${from.sql}${this.where(row, 0.5)}`;
    const inner = { ...row, depth: 0, levels: [from.items] };
    return this.random.weighted(
      [3, () => `(SELECT ${this.value(row, family, 1)}${source} ORDER BY 1 LIMIT 1)`],
      [isOrdered && 1, () => `(SELECT ${this.random.pick(['min', 'max'])}(${this.value(inner, family, 1)})${source})`],
      [family === 'integer' && 1, () => `(SELECT count(*)${source})`],
    );
  }

  /** A view's definition. One with a `base` is simple enough to be written to. */
  view() {
    const { random } = this;
    const scope = { ...TOP, depth: random.chance(0.3) ? 1 : 0 };
    const reads = this.used.relations;
    if (random.chance(0.5)) return { ...this.select(scope), base: undefined, reads };
    const base = random.pick(this.relations.filter(({ rule }) => rule !== 'view'));
    const isWhole = random.chance(0.4);
    const kept = base.columns.filter(({ use }) => isWhole || (use && use !== 'tenant') || random.chance(0.8));
    const row = seeing(scope, [base]);
    const sql = `SELECT ${isWhole ? '*' : this.namesOf(kept)} FROM ${this.relationName(scope, base)}${this.where(row)}`;
    return { sql, columns: kept.map((column) => ({ ...column })), base, reads };
  }
}
