import { Queries } from '../grammar/queries.mjs';
import { TYPES, typesOf } from './types.mjs';
import { COLUMN_NAMES, fullName, storedColumns } from './world.mjs';

// A migration is `{ relation, sql, apply }`. `apply` changes the world to match, once Postgres has taken the SQL.
// `views` are those whose names it gives another definition, or none.

const isView = ({ rule }) => rule === 'view';

/** The views that stand on a relation, and fall with it. */
function viewsOver(world, relation) {
  const direct = world.relations.filter(({ rule, reads }) => rule === 'view' && reads.includes(relation));
  return [...new Set(direct.flatMap((view) => [view, ...viewsOver(world, view)]))];
}

function forget(world, relations) {
  world.relations = world.relations.filter((relation) => !relations.includes(relation));
}

function defineView(world, without = []) {
  // A view is made directly, where an unseen column with an ordinary name would take that name's meaning.
  const mayCapture = ({ rule }) => rule === 'named' && world.hidesTenantColumn;
  const relations = world.relations.filter((relation) => !without.includes(relation) && !mayCapture(relation));
  return new Queries(world, { relations, isView: true }).view();
}

const freeColumnName = ({ random }, table) =>
  random.pick([...COLUMN_NAMES, 'x'].filter((name) => storedColumns(table).every((column) => column.name !== name))) ??
  'y';

export function createView(world) {
  const { sql, ...definition } = defineView(world);
  const view = { ...world.freeName(), rule: 'view', ...definition };
  return { relation: view, sql: `CREATE VIEW ${fullName(view)} AS ${sql}`, apply: () => world.relations.push(view) };
}

function replaceWithView(world, relation) {
  const fallen = viewsOver(world, relation);
  const { sql, ...definition } = defineView(world, [relation, ...fallen]);
  const wasView = relation.rule === 'view';
  const name = fullName(relation);
  // Under the old names, the statements that read the old relation go on working. A star can hold the unseen column.
  const kept = world.hidesTenantColumn && sql.includes('*') ? 0 : definition.columns.length;
  const names = relation.columns.slice(0, kept).map((column) => column.name);
  const columns = definition.columns.map((column, index) => ({ ...column, name: names[index] ?? column.name }));
  return {
    relation,
    views: wasView ? [relation, ...fallen] : fallen,
    sql: `DROP ${wasView ? 'VIEW' : 'TABLE'} ${name} CASCADE; CREATE VIEW ${name}${kept > 0 ? ` (${names})` : ''} AS ${sql}`,
    apply() {
      forget(world, fallen);
      Object.assign(relation, { rule: 'view', unseen: undefined, ...definition, columns });
    },
  };
}

function retype(world, table, column) {
  const { random } = world;
  const kin = typesOf(TYPES[column.type].family).filter((type) => type !== column.type);
  const type = random.pick(kin.length > 0 && random.chance(0.7) ? kin : Object.keys(TYPES));
  const fallen = viewsOver(world, table);
  const drop = fallen.length > 0 ? `DROP VIEW ${fallen.map(fullName).join(', ')} CASCADE; ` : '';
  const using = kin.includes(type) ? '' : ' USING NULL';
  return {
    relation: table,
    views: fallen,
    sql: `${drop}ALTER TABLE ${fullName(table)} ALTER ${column.name} TYPE ${type}${using}`,
    apply() {
      forget(world, fallen);
      column.type = type;
    },
  };
}

function addColumn(world, table) {
  const column = world.newColumn(freeColumnName(world, table));
  const sql = `ALTER TABLE ${fullName(table)} ADD ${column.name} ${column.type}`;
  return { relation: table, sql, apply: () => table.columns.push(column) };
}

function renameColumn(world, table, column) {
  const name = freeColumnName(world, table);
  const sql = `ALTER TABLE ${fullName(table)} RENAME ${column.name} TO ${name}`;
  return { relation: table, sql, apply: () => Object.assign(column, { name }) };
}

function rename(world, relation) {
  const name = world.freeName([relation.schema])?.name ?? relation.name;
  const sql = `ALTER TABLE ${fullName(relation)} RENAME TO ${name}`;
  return { relation, sql, views: [relation].filter(isView), apply: () => Object.assign(relation, { name }) };
}

/** Two relations trade names, so that each name goes on working and means something else. */
function swapNames(relation, other) {
  const [name, otherName] = [relation.name, other.name];
  const step = (from, to) => `ALTER TABLE ${relation.schema}.${from} RENAME TO ${to}`;
  return {
    relation,
    other,
    views: [relation, other].filter(isView),
    sql: [step(name, 'swapped'), step(otherName, name), step('swapped', otherName)].join('; '),
    apply: () => Object.assign(relation, { name: otherName }) && Object.assign(other, { name }),
  };
}

/** A change to what a statement uses. It leaves alone every name that the config has a rule for. */
export function drawMigration(world, { relations, columns }) {
  const { random } = world;
  const relation = random.pick(relations.length > 0 ? relations : world.relations);
  const isTable = relation.rule !== 'view';
  const isFree = (one) => !world.ruled.has(fullName(one));
  const isNeeded = world.tables.some(({ reads }) => reads.includes(relation)) || relation === world.relations[0];
  const data = relation.columns.filter(({ use }) => use === undefined);
  const used = data.filter((column) => columns.includes(column));
  const column = random.pick(used.length > 0 ? used : data);
  const other = random.pick(world.relations.filter((one) => one !== relation && one.schema === relation.schema));
  return random.weighted(
    [isTable && column !== undefined && 6, () => retype(world, relation, column)],
    [isTable && relation.columns.length < 8 && 1, () => addColumn(world, relation)],
    [isTable && column !== undefined && !column.hidden && 1, () => renameColumn(world, relation, column)],
    [isFree(relation) && 1, () => rename(world, relation)],
    [isFree(relation) && other !== undefined && isFree(other) && 2, () => swapNames(relation, other)],
    [isFree(relation) && !isNeeded && 3, () => replaceWithView(world, relation)],
    [0.5, () => createView(world)],
  );
}
