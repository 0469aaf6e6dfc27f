const PART = /\s*(?:"((?:[^"]|"")+)"|([^\s."][^\s.]*))\s*(\.|$)/y;
const MAX_LENGTH = 1000;

/** Reads a dotted name held in a string, as `regclass` does. Undefined if it is not one. */
export function parseNameString(text: string): string[] | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  const parts: string[] = [];
  PART.lastIndex = 0;
  for (let match = PART.exec(text); match; match = PART.exec(text)) {
    const [, quoted, bare = '', dot] = match;
    parts.push(quoted?.replaceAll('""', '"') ?? bare.replace(/[A-Z]/g, (letter) => letter.toLowerCase()));
    if (!dot) return parts;
  }
  return undefined;
}

/** A name as it is written inside such a string, or in a search_path. */
export const formatNamePart = (name: string): string =>
  /^[a-z_][a-z0-9_]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;

/** A name as `regclass` and its kin read it from a string. They do not know the `U&"…"` of `quoteQualified`. */
export const regclassInput = ({ schema, name }: { readonly schema: string; readonly name: string }): string =>
  [schema, name].map((part) => `"${part.replaceAll('"', '""')}"`).join('.');
