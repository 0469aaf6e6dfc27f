import { randomBytes } from 'node:crypto';
import { Document, Pair, Scalar, YAMLMap, YAMLSeq } from 'yaml';
import type { TableRule } from '../../config/config.js';
import { qualifiedName } from '../../config/values.js';
import { displayName } from '../../isolation/index.js';
import { abridged, printable, yamlName } from '../wording.js';
import type { Survey } from './survey.js';

/** Where the config gets the database's URL. */
export type UrlSource = { readonly url: string } | { readonly variable: string };

const comment = (...lines: string[]) => lines.map((line) => ` ${printable(line)}`).join('\n');

/** Keeps text that looks like a variable from being read as one. */
const literal = (text: string) => text.replace(/\$\{[A-Za-z_]\w*\}/g, '$$$&');

/** A config for the surveyed database, with a comment on each guess and a new password for each login. */
export function configText(survey: Survey, source: UrlSource, schemaPath?: string): string {
  const { tenantColumn, schemas, tenants } = survey;
  const document = new Document();
  const inline = (value: object) => document.createNode(value, { flow: true });
  const root = new YAMLMap();
  const section = (key: string, value: unknown, ...why: string[]) => root.add(entry(key, value, why));

  const url = 'url' in source ? literal(source.url) : `\${${source.variable}}`;
  section('listen', '127.0.0.1:6432', 'Where clients connect.');
  section('http', '127.0.0.1:9187', 'Metrics and health checks.');
  section('databases', { main: { url } }, 'The role should own the tables and be no superuser.');
  const filtered = survey.filtered.length ? [`It filters ${abridged(survey.filtered.map(displayName), 8)}.`] : [];
  section('tenant_column', literal(tenantColumn.value), tenantColumn.why, ...filtered);
  if (survey.adoptAs) {
    section('hide_tenant_column', true, '`partywall adopt` adds that column, and the app never sees it.');
    section('hardened', true, "Postgres holds triggers to one tenant too. The database's role needs CREATEROLE.");
  }
  section('schema_prefix', schemas.prefix.value, schemas.prefix.why);

  const shared = new YAMLSeq();
  for (const { value, why } of schemas.shared)
    shared.add(Object.assign(new Scalar(literal(value)), { comment: comment(why) }));
  section('shared_schemas', shared, "The tenants' search_path.");

  const rules = new YAMLMap();
  const doubts: string[] = [];
  const spell = (rule: TableRule) => {
    if (rule.kind === 'column') return inline({ column: literal(rule.column) });
    if (rule.kind !== 'through') return rule.kind;
    const columns = rule.columns.map(literal);
    return inline({ through: columns.length === 1 ? columns[0] : columns });
  };
  for (const [table, { value: rule, why }] of survey.tables) {
    const name = displayName(table);
    if (!qualifiedName.safeParse(name).success)
      doubts.push(`  ${yamlName(name)}: rename it, for a rule cannot name it`);
    else if (rule) rules.add(entry(name, spell(rule), [why], false));
    else doubts.push(`  ${yamlName(name)}: ${why}`);
  }
  const undecided = doubts.length
    ? ['These are refused until you give each `global`, `hidden`, a `column` or `through`:']
    : [];
  const purpose = survey.adoptAs
    ? '`partywall adopt` takes in every table that has no rule here.'
    : 'Rules for the tables without the tenant column.';
  section('tables', orNothing(rules), purpose, ...undecided, ...doubts);

  const trusted = new Scalar(null);
  const candidates = survey.functions.map((name) => `- ${yamlName(literal(name))}`);
  section(
    'functions',
    { trusted },
    'Tenants can call only the functions that you trust. Nothing that one reads or writes is filtered,',
    'so read it before you take its # away.',
  );

  const [found, logins] = [new YAMLMap(), new YAMLMap()];
  const password = () => randomBytes(18).toString('base64url');
  for (const [tenant, settings] of tenants.value) {
    found.add(new Pair(nameNode(tenant), inline(settings)));
    logins.add(new Pair(nameNode(tenant), inline({ password: password(), tenant })));
  }
  if (tenants.value.size === 0) logins.add(new Pair('app', inline({ password: password(), tenants: 'all' })));
  section('tenants', orNothing(found), tenants.why);
  section('logins', logins, 'The passwords are new and random. `partywall password` turns one into a verifier.');

  // The comment on the next key is the only place where these keep the indentation of a list under `trusted`.
  const next = root.items.at(-2)?.key as Scalar;
  if (candidates.length > 0) {
    next.spaceBefore = false;
    next.commentBefore = `${comment(...candidates.map((line) => `   ${line}`))}\n\n${next.commentBefore}`;
  }
  document.commentBefore = comment(
    ...(schemaPath === undefined ? [] : [`yaml-language-server: $schema=${schemaPath}`]),
    `Guessed by \`partywall init\` from the database ${survey.database}. Check each guess.`,
  );
  document.contents = root;
  return document.toString({ lineWidth: 0, nullStr: '' });
}

/** An empty map would be written `{}`, under which nothing can be added. */
const orNothing = (map: YAMLMap) => (map.items.length > 0 ? map : new Scalar(null));

/** Unquoted, `<<` would merge maps. */
const nameNode = (name: string) => Object.assign(new Scalar(name), name === '<<' && { type: Scalar.QUOTE_DOUBLE });

function entry(key: string, value: unknown, why: readonly string[], spaceBefore = true): Pair {
  return new Pair(Object.assign(nameNode(key), { commentBefore: comment(...why), spaceBefore }), value);
}
