export type KeyPath = readonly PropertyKey[];

/** A message never quotes a value that could be a secret. */
export interface Problem {
  readonly path: KeyPath;
  readonly message: string;
  readonly line?: number | undefined;
}

/** The message has one line for each problem: `file:line: key: what is wrong`. */
export class ConfigError extends Error {
  constructor(
    readonly problems: readonly Problem[],
    file?: string,
  ) {
    super(problems.map((problem) => describe(problem, file)).join('\n'));
  }
}

function describe({ path, message, line }: Problem, file: string | undefined): string {
  const place = file && (line === undefined ? file : `${file}:${line}`);
  return [place, path.map(showKey).join('.'), message].filter(Boolean).join(': ');
}

/** Without a space after its colon, `password:secret` is read as one key, so a key is cut there. */
function showKey(key: PropertyKey): string {
  const shown = String(key).replace(/([:=]|(?<=^(?:password|secret))\s).*/s, '$1…');
  return /^[\p{L}\p{N}_.-]+$/u.test(shown) ? shown : JSON.stringify(shown);
}
