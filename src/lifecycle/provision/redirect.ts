import { parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import { extensionNames } from '../structure/extension-names.js';
import { fillTemplate, toTemplate } from '../structure/template.js';
import type { Place } from './place.js';
import type { Statement, Step } from './steps.js';
import { subjectsOf } from './subjects.js';

/** For a schema that holds copies: the steps, with its name wherever they have the shared schema's. */
export async function redirect({ client, schema, copyOf }: Place, steps: readonly Step[]): Promise<readonly Step[]> {
  if (schema === undefined || copyOf === undefined) return steps;
  const staying = await extensionNames(client, copyOf);
  const redirected = (statement: Statement): Statement => {
    const { sql, node, file, line } = statement;
    if ('CreateExtensionStmt' in node) return statement;
    const refuse = (what: string) =>
      new Error(`${file}:${line}: it cannot be run on the tenant's copy of schema "${copyOf}", since it ${what}`);
    const { text, pinned } = toTemplate(sql, copyOf, false, staying);
    // A block that looks the schema up by name would find the shared tables, which are migrated already.
    if (pinned || ('DoStmt' in node && sql.includes(`'${copyOf}'`)))
      throw refuse('has that name in a string; leave names unqualified, or call current_schema()');
    const own = fillTemplate(text, schema);
    const ownNode = parse(new Source(own))[0]?.stmt ?? node;
    const outside = subjectsOf(ownNode).find((subject) => ![undefined, schema, 'pg_temp'].includes(subject.schema));
    if (outside) throw refuse(`changes ${outside.schema}.${outside.name}; make it a database tenant`);
    return { ...statement, sql: own, node: ownNode };
  };
  return steps.map((step) => step.map(redirected));
}
