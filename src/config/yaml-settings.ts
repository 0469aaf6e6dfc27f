import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  type Scalar,
  visit,
  type YAMLMap,
} from 'yaml';
import { ConfigError, type KeyPath, type Problem } from './config-error.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export interface YamlSettings {
  /** Maps, lists, nulls and text. A number stays as written, so `007` and ids past 2^53 lose nothing. */
  readonly settings: unknown;
  /** The line of a key, or of its nearest parent that is in the file. */
  lineOf(path: KeyPath): number;
}

const QUOTE_IT = 'put quotes round a value that holds special characters';

/** In our own words, because the parser's messages quote the text, which may be a password. */
const SYNTAX_ERRORS: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'indent with spaces, not tabs',
  BAD_INDENT: 'the indentation is wrong, or a bracket above is not closed',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape; use single quotes',
  BLOCK_AS_IMPLICIT_KEY: `check the indentation here and on the next line, and ${QUOTE_IT}`,
  MISSING_CHAR: `a quote, bracket, comma, colon or space is missing; ${QUOTE_IT}`,
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it',
  MULTIPLE_DOCS: 'the file holds more than one document',
};

/** Causes that show in the faulty line, and that the parser's error would not reveal. */
const SLIPS: readonly (readonly [sign: RegExp, advice: string])[] = [
  [/[{[].*[^"']\$\{/, `inside { } or [ ], a variable needs quotes: "\${NAME}"`],
  [/[\u00a0\u202f\u3000]/, 'the line has a no-break or wide space; type an ordinary one'],
  [/^```/, 'remove the Markdown fence'],
];

const VARIABLE = /\$(\$?)\{([A-Za-z_]\w*)\}|\$\{[A-Za-z_]\w*:?[-?][^}]*\}/g;

export function parseYaml(text: string, file: string, environment: Environment): YamlSettings {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, merge: true, uniqueKeys: false, prettyErrors: false });
  const lineAt = (node: unknown) => lineCounter.linePos((isNode(node) && node.range?.[0]) || 0).line;

  const [error] = [...document.errors, ...document.warnings];
  if (error) {
    const { line } = lineCounter.linePos(error.pos[0]);
    const source = text.split('\n')[line - 1] ?? '';
    const advice = SLIPS.find(([sign]) => sign.test(source))?.[1] ?? SYNTAX_ERRORS[error.code] ?? QUOTE_IT;
    throw new ConfigError([{ path: [], line, message: `not valid YAML: ${advice}` }], file);
  }

  const problems: Problem[] = [];
  const report = (node: unknown, ancestors: readonly unknown[], message: string) =>
    problems.push({ path: ancestors.filter(isPair).map((pair) => keyText(pair.key)), line: lineAt(node), message });
  visit(document, {
    Map(_, map, ancestors) {
      for (const pair of repeatedKeys(map)) report(pair.key, [...ancestors, pair], 'is given twice');
    },
    Alias(_, alias, ancestors) {
      if (!alias.resolve(document)) report(alias, ancestors, 'a value that starts with * needs quotes');
    },
    Scalar(role, scalar, ancestors) {
      if (typeof scalar.value === 'symbol') return; // The merge key, <<.
      if (role === 'key') scalar.value = asWritten(scalar);
      else if (scalar.value !== null) {
        scalar.value = expand(asWritten(scalar), environment, (message) => report(scalar, ancestors, message));
      }
    },
  });
  if (problems.length > 0) throw new ConfigError(problems, file);

  try {
    return { settings: document.toJS({ mapAsMap: true }), lineOf: (path) => lineAt(locate(document, path)) };
  } catch {
    throw new ConfigError([{ path: [], message: 'not valid YAML: its aliases or merges cannot be expanded' }], file);
  }
}

/** Variables are read after parsing, so that their values cannot add structure. */
function expand(value: string, environment: Environment, fail: (message: string) => void): string {
  return value.replace(VARIABLE, (whole, escaped: string | undefined, name: string | undefined) => {
    if (escaped) return whole.slice(1);
    if (name === undefined) fail(`a variable cannot have a default here; write \${NAME}`);
    else if (!Object.hasOwn(environment, name)) fail(`the environment variable ${name} is not set`);
    else return environment[name] ?? '';
    return whole;
  });
}

const asWritten = (scalar: Scalar) => (typeof scalar.value === 'string' ? scalar.value : (scalar.source ?? ''));

const keyText = (key: unknown) => (isScalar(key) ? asWritten(key) : '?');

function repeatedKeys(map: YAMLMap) {
  const seen = new Set<string>();
  return map.items.filter(({ key }) => seen.size === seen.add(keyText(key)).size);
}

function locate(document: Document, path: KeyPath): unknown {
  let node: unknown = document.contents;
  let place = node;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => keyText(key) === step) : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    place = pair?.key ?? node ?? place;
  }
  return place;
}
