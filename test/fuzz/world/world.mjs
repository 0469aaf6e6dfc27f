import { TYPES } from './types.mjs';

/** So few that tables, views, schemas, columns, aliases and functions share them all the time. */
export const NAMES = ['o', 'l', 'v', 'f', 'old', 'new', 'excluded', 'arch'];
export const COLUMN_NAMES = ['n', 'name', 'o', 'v', 'f', 'l', 'old', 'new'];
export const SHARED_SCHEMAS = ['public', 'arch', 'o'];
export const OWN_SCHEMA = 'tenant_green';
/** For a schema tenant, `public.x` means its own `x`, which no lone database imitates. So these names are apart. */
const OWN_NAMES = ['t', 'u'];

/** Keys by whose the row is. Statements write only keys below 100, unless they set out to meet another tenant's. */
export const KEYS = {
  own: [1, 2, 3, 4],
  common: [501, 502],
  outside: [801, 802],
  foreign: [901, 902, 903, 904],
  /** The other tenant's, where a widened key lets them be the same as the login's. */
  alike: [901, 1, 2, 5],
};

const COMMON_TYPES = ['int', 'int', 'text', 'text', 'numeric', 'citext', 'timestamptz', ...Object.keys(TYPES)];
const VERBS = ['select', 'insert', 'update', 'delete'];

export const fullName = ({ schema, name }) => `${schema}.${name}`;

/** A table's `columns` are those that clients see. The database `alone` has no others. */
export const storedColumns = ({ columns, unseen }, database) =>
  unseen && database !== 'alone' ? columns.toSpliced(unseen.position, 0, unseen) : columns;

/** A schema and its rules. Migrations change the schema, and the rules stay. */
export class World {
  relations = [];
  /** The DDL so far, as `{ sql }` with the `relation` or `routine` that it is about. `sql` is a text, or one for each database. */
  history = [];
  /** Names that the config says something about, which no other relation may take. */
  ruled = new Set();

  constructor(random, version, hidesTenantColumn) {
    this.random = random;
    this.version = version;
    this.hidesTenantColumn = hidesTenantColumn;
    this.hardened = random.pick([false, false, false, false, true, true, 'code']);
    /** Its ordinary tables are made as they are alone, and `adopt` does the rest. */
    this.isAdopted = hidesTenantColumn && this.hardened !== false && random.chance(0.6);
    this.hasRole = random.chance(0.5);
    this.isolation = random.chance(0.25) ? 'schema' : 'row';
    this.poolSize = random.pick([1, 1, 3]);
    this.analyzed = random.chance(0.5);
    this.defaultPath = this.isolation === 'schema' ? [OWN_SCHEMA, 'public'] : ['public'];

    const schemas = [...SHARED_SCHEMAS.slice(1), ...this.defaultPath.slice(0, -1)];
    this.history.push({
      sql: ['CREATE EXTENSION citext', ...schemas.map((name) => `CREATE SCHEMA ${name}`)].join('; '),
    });
    const rules = ['column', this.isAdopted ? 'column' : 'named', 'through', 'through', 'global', 'shared'];
    for (const rule of ['column', ...random.times(3, () => random.pick(rules))]) this.addTable(rule);
    if (this.isolation === 'schema') this.addTable('own');
    this.#defineFunctions();
    this.config = this.#config();
  }

  get tables() {
    return this.relations.filter(({ rule }) => rule !== 'view');
  }

  /** Often the name of a relation in another schema. Undefined when all are taken. */
  freeName(schemas = ['public', ...SHARED_SCHEMAS]) {
    const taken = new Set([...this.ruled, ...this.relations.map(fullName)]);
    const free = schemas
      .flatMap((schema) => (schema === OWN_SCHEMA ? OWN_NAMES : NAMES).map((name) => ({ schema, name })))
      .filter((place) => !taken.has(fullName(place)));
    const namesakes = free.filter(({ name }) => this.relations.some((relation) => relation.name === name));
    return this.random.pick(namesakes.length > 0 && this.random.chance(0.5) ? namesakes : free);
  }

  newColumn(name) {
    return { name, type: this.random.pick(COMMON_TYPES), salt: this.random.between(0, 99) };
  }

  addTable(wanted) {
    const { random } = this;
    const parents = this.tables.filter(({ keyed, rule }) => keyed && ['column', 'named', 'through'].includes(rule));
    const parent = random.pick(parents);
    // A widened key takes the child's own tenant column to refer to.
    const rule = wanted === 'through' && parent.isWidened ? 'column' : wanted;
    const isAdopted = this.isAdopted && rule === 'column';
    const schemas = rule === 'own' ? [OWN_SCHEMA] : isAdopted ? ['public'] : undefined;
    const table = { ...this.freeName(schemas), rule, isAdopted, reads: [] };
    table.keyed = this.relations.length === 0 || random.chance(0.8);
    table.keyName = `${table.name}_pkey`;
    table.isWidened = isAdopted || (this.hidesTenantColumn && ['column', 'named'].includes(rule) && random.chance(0.7));
    const [link, ...names] = random.some(COLUMN_NAMES, random.between(3, 5));
    const data = names.map((name) => this.newColumn(name));
    table.columns = [{ name: 'id', type: 'int', use: 'key' }, ...data];

    const insert = (column) => table.columns.splice(random.between(1, table.columns.length), 0, column);
    if (wanted === 'through') {
      table.reads = [parent];
      insert({ name: link, type: 'int', use: 'parent' });
    }
    if (['column', 'named', 'shared'].includes(rule)) {
      const tenant = { name: rule === 'named' ? link : 'tenant_id', type: 'int', use: 'tenant' };
      const position = isAdopted ? table.columns.length : random.between(0, table.columns.length);
      if (this.hidesTenantColumn) table.unseen = { ...tenant, position };
      else insert(tenant);
    }
    if (this.hasRole && random.chance(0.6)) this.#narrow(table, data);
    if (table.where || data.some(({ hidden }) => hidden) || !['column', 'own'].includes(rule))
      this.ruled.add(fullName(table));

    this.relations.push(table);
    const index = random.chance(0.5) ? random.pick(table.columns) : undefined;
    this.history.push({ relation: table, sql: createTable(table, index) });
  }

  #narrow(table, data) {
    const { random } = this;
    const [tested, ...rest] = random.some(data, data.length);
    if (random.chance(0.7)) {
      tested.type = random.pick(Object.keys(TYPES).filter((type) => TYPES[type].conditions));
      const [condition, failing] = random.pick(TYPES[tested.type].conditions);
      Object.assign(tested, { use: 'condition', failing });
      table.where = condition.replace('@', tested.name);
    }
    if (random.chance(0.7)) rest[0].hidden = true;
  }

  #config() {
    const role = this.hasRole ? { role: 'clerk', attributes: { me: 77777, ours: [1, 2, 3, 5] } } : {};
    const rules = this.tables.map((table) => [fullName(table), ruleOf(table)]).filter(([, rule]) => rule);
    return {
      ...(this.hidesTenantColumn && { hide_tenant_column: true }),
      tables: Object.fromEntries(rules),
      functions: { trusted: [this.functions.trusted] },
      ...(this.hasRole && { roles: { clerk: this.#grants() } }),
      tenants: { green: { id: 1, isolation: this.isolation }, farm: { id: 2 } },
      logins: {
        green: { password: 'pw', tenant: 'green', ...role },
        farm: { password: 'pw', tenant: 'farm', ...role },
      },
    };
  }

  /** Every name is listed, so that what a migration adds is open too. */
  #grants() {
    const names = [...SHARED_SCHEMAS.flatMap((schema) => NAMES.map((name) => `${schema}.${name}`)), ...OWN_NAMES];
    const grants = Object.fromEntries(names.map((name) => [name, { allow: VERBS }]));
    for (const table of this.tables) {
      const hide = table.columns.filter(({ hidden }) => hidden).map(({ name }) => name);
      const grant = grants[table.rule === 'own' ? table.name : fullName(table)];
      Object.assign(grant, table.where && { where: table.where }, hide.length > 0 && { hide });
    }
    return grants;
  }

  /** An untrusted function stands for one that reads what the login may not see. */
  #defineFunctions() {
    const define = (name, argument, result) =>
      `CREATE FUNCTION public.${name}(${argument}) RETURNS text LANGUAGE plpgsql STABLE AS $$ BEGIN RETURN ${result}; END $$`;
    const reading = (name, argument) => {
      const giving = (value) => define(name, argument, `'${value}'`);
      return { marked: giving('SECRET'), tame: giving('000004'), alone: giving('1') };
    };
    const [trusted, onAnything, onOneTable] = this.random.some(NAMES, 3);
    this.functions = { trusted, untrusted: [onAnything, onOneTable] };
    this.history.push(
      { routine: trusted, sql: define(trusted, 'anyelement', 'length($1::text) % 3') },
      { routine: onAnything, sql: reading(onAnything, 'anyelement') },
      { routine: onOneTable, sql: reading(onOneTable, fullName(this.relations[0])) },
    );
  }
}

function ruleOf(table) {
  const named = (use) => storedColumns(table).find((column) => column.use === use)?.name;
  const rules = {
    named: { column: named('tenant') },
    through: { through: named('parent') },
    shared: { shared: true },
    global: 'global',
  };
  return rules[table.rule];
}

/** Alone, a default fills the tenant column, and row security keeps writes off a shared table's common rows. */
function createTable(table, index) {
  const name = fullName(table);
  const [parent] = table.reads;
  const link = table.columns.find(({ use }) => use === 'parent');
  const create = (database) => {
    const isAlone = database === 'alone';
    const tenant = `${table.rule === 'shared' ? '' : ' NOT NULL'}${isAlone ? ' DEFAULT 1' : ''}`;
    const keyOf = (owner, column) => (owner.isWidened && !isAlone ? `${table.unseen.name}, ${column}` : column);
    const parts = [
      ...storedColumns(table, database).map(
        ({ name, type, use }) => `${name} ${type}${use === 'tenant' ? tenant : ''}`,
      ),
      table.keyed && `CONSTRAINT ${table.keyName} PRIMARY KEY (${keyOf(table, 'id')})`,
      parent &&
        `CONSTRAINT link FOREIGN KEY (${keyOf(parent, link.name)}) REFERENCES ${fullName(parent)} ON DELETE CASCADE`,
    ];
    const indexed = index ? `; CREATE INDEX ON ${name} (${index.name})` : '';
    return `CREATE TABLE ${name} (${parts.filter(Boolean).join(', ')})${indexed}`;
  };
  const isOwn = table.unseen ? `coalesce(id, 0) NOT IN (${KEYS.common})` : 'tenant_id = 1';
  const policies = `; ALTER TABLE ${name} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE POLICY reads ON ${name} FOR SELECT USING (true); CREATE POLICY writes ON ${name} USING (${isOwn})`;
  const twin = create(table.isAdopted ? 'alone' : 'marked');
  return { marked: twin, tame: twin, alone: create('alone') + (table.rule === 'shared' ? policies : '') };
}
