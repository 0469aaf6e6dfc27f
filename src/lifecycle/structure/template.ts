import { formatNamePart, parseNameString } from '../../sql/name-string.js';
import { parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';

// A template is SQL with holes for its schema's name. SQL cannot hold a NUL, so no text is mistaken for a hole.
const NAME = '\0n';
const NAME_IN_STRING = '\0s';

const NAME_TYPES = 'regclass regtype regproc regprocedure regcollation regconfig regdictionary'.split(' ');
const NAME_FUNCTIONS = 'nextval currval setval to_regclass to_regtype pg_get_serial_sequence'.split(' ');

export interface Template {
  readonly text: string;
  /** The name is also somewhere that may or may not mean the schema, such as in a string. */
  readonly pinned: boolean;
}

/** `deparsed` is Postgres's own text, with every name qualified. `body` is a function's, as its author wrote it. */
type Origin = 'deparsed' | 'body';

/**
 * The parser must be loaded. `opaqueBody` is for a function in a language whose tokens are not SQL's. `staying` is
 * for a shared schema: the names that its extensions keep there. Its own name, such as `public`, is an everyday word,
 * so it counts only where it qualifies another, or where code could make it do so.
 */
export function toTemplate(sql: string, schema: string, opaqueBody = false, staying?: ReadonlySet<string>): Template {
  let pinned = false;

  function rewrite(text: string, origin: Origin, hole: string): string {
    const source = new Source(text);
    const { tokens } = source;
    const spelling = (index: number) => source.slice(tokens.start(index), tokens.end(index));
    let columns: Set<number> | undefined;
    const isColumn = (index: number) => {
      columns ??= columnLocations(source, schema);
      return columns.has(tokens.start(index));
    };
    const isInSearchPath = (index: number) => {
      let first = index;
      while (tokens.is(first - 1, ',')) first -= 2;
      return tokens.is(first - 2, 'search_path') && (tokens.is(first - 1, 'to') || tokens.is(first - 1, '='));
    };
    const holdsName = (index: number) =>
      (tokens.is(index + 1, ':') && NAME_TYPES.some((type) => tokens.is(index + 3, type))) ||
      (tokens.is(index - 1, '(') && NAME_FUNCTIONS.some((name) => tokens.is(index - 2, name)));
    const named = Array.from({ length: tokens.count }, (_, index) => isName(spelling(index), schema));
    const qualifies = (index: number) => tokens.is(index + 1, '.') && !tokens.is(index - 1, '.');
    // A table or an alias can have the schema's name, and then `name.x` can be a column.
    const hasNamesake = named.some((is, index) => is && !qualifies(index) && !tokens.is(index - 1, 'schema'));

    const stays = (index: number) => {
      const name = spelling(index + 2);
      const operator = /^[-+*/<>=~!@#%^&|`?]+/.exec(source.slice(tokens.start(index + 2), source.byteLength));
      return staying?.has(operator?.[0] ?? parseNameString(name)?.[0] ?? name);
    };
    // Code can put a bare name together with another, or make a search path of it. A trigger passes it its arguments.
    const feedsCode = (index: number, token: string) => {
      const code = sql.includes('$') ? sql : source.slice(0, tokens.start(index));
      if (mentions(code, 'set_config') || tokens.is(index - 1, 'schema')) return true;
      return mentions(code, 'execute') && (token.includes(`'${schema}'`) || mentions(token, 'search_path'));
    };
    const inPath = (token: string) => (staying ? `${hole}, ${token}` : hole);

    function replace(index: number, token: string): string {
      if (named[index]) {
        if (tokens.is(index - 1, 'schema')) return hole;
        if (isInSearchPath(index)) return inPath(token);
        if (origin === 'body' && !qualifies(index) && !staying) pinned = true;
        if (!qualifies(index) || (staying && stays(index))) return token;
        return hasNamesake && origin === 'deparsed' && isColumn(index) ? token : hole;
      }
      if (token.startsWith('"') || !mentions(token, schema)) return token;
      if (token.startsWith("'") && hole === NAME) {
        const value = token.slice(1, -1).replaceAll("''", "'");
        const isNamespace = tokens.is(index + 3, 'regnamespace') && isName(value, schema);
        if (isNamespace) return `'${NAME_IN_STRING}'`;
        if (value === schema && isInSearchPath(index)) return inPath(token);
        if (holdsName(index) && !value.startsWith('{')) {
          return `'${rewrite(value, 'body', NAME_IN_STRING).replaceAll("'", "''")}'`;
        }
      }
      if (token.startsWith('$') && origin === 'deparsed' && !opaqueBody) {
        const tag = token.slice(0, token.indexOf('$', 1) + 1);
        return tag + rewrite(token.slice(tag.length, -tag.length), 'body', hole) + tag;
      }
      const isQualifier = [`${schema}.`, `${schema}".`].some((start) => token.toLowerCase().includes(start));
      if (!staying || isQualifier || feedsCode(index, token)) pinned = true;
      return token;
    }

    let result = '';
    for (let index = 0; index < tokens.count; index += 1) {
      result += source.slice(index === 0 ? 0 : tokens.end(index - 1), tokens.start(index));
      result += replace(index, spelling(index));
    }
    return tokens.count === 0 ? text : result + source.slice(tokens.end(tokens.count - 1), source.byteLength);
  }

  const text = rewrite(sql, 'deparsed', NAME);
  return { text, pinned };
}

export function fillTemplate(template: string, schema: string): string {
  if (schema.includes('$function') || schema.includes('$procedure')) {
    throw new Error(`the schema name "${schema}" would end a function's body`);
  }
  const name = `"${schema.replaceAll('"', '""')}"`;
  return template.replaceAll(NAME, () => name).replaceAll(NAME_IN_STRING, () => name.replaceAll("'", "''"));
}

/** Fills it with a shared schema's name, which `spelled` gives as Postgres writes it. It undoes a `staying` template. */
export const fillWithShared = (template: string, schema: string, spelled: string): string =>
  template
    .replaceAll(`${NAME}, '${schema}'`, () => `'${schema}'`)
    .replaceAll(NAME, () => spelled)
    .replaceAll(NAME_IN_STRING, () => spelled.replaceAll("'", "''"));

/** For people to read. */
export const showTemplate = (template: string): string =>
  [NAME, NAME_IN_STRING].reduce((text, hole) => text.replaceAll(`${hole}.`, '').replaceAll(hole, '<schema>'), template);

/** An object's identity, such as `c on app.t`, without the schema. */
export function withoutSchema(identity: string, schema: string): string {
  const source = new Source(identity);
  const { tokens } = source;
  let [result, from] = ['', 0];
  for (let index = 0; index < tokens.count; index += 1) {
    if (!tokens.is(index + 1, '.') || tokens.is(index - 1, '.')) continue;
    if (!isName(source.slice(tokens.start(index), tokens.end(index)), schema)) continue;
    result += source.slice(from, tokens.start(index));
    from = tokens.end(index + 1);
  }
  return result + source.slice(from, source.byteLength);
}

/** Whether the name is in the text as a word of its own. It only ever leads to a refusal or to a closer look. */
export function mentions(text: string, schema: string): boolean {
  const spellings = [schema, formatNamePart(schema)].flatMap((name) => [name, name.replaceAll("'", "''")]);
  const escaped = spellings.map((name) => name.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
  return new RegExp(`(?:(?<!\\w)|(?<=\\\\[nrt]))(?:${escaped.join('|')})(?!\\w)`, 'i').test(text);
}

function isName(token: string, schema: string): boolean {
  const parts = token.startsWith("'") ? undefined : parseNameString(token);
  return parts?.length === 1 && parts[0] === schema;
}

function columnLocations(source: Source, name: string): Set<number> {
  const locations = new Set<number>();
  const pending: unknown[] = [parse(source)];
  while (pending.length > 0) {
    const node = pending.pop();
    if (typeof node !== 'object' || node === null) continue;
    for (const [kind, child] of Object.entries(node)) {
      if (kind === 'ColumnRef' || (kind === 'ResTarget' && child.name === name && child.indirection)) {
        locations.add(child.location);
      }
      pending.push(child);
    }
  }
  return locations;
}
