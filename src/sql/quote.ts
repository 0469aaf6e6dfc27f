const PRINTABLE_ASCII = /^[ -~]*$/;
const OUTSIDE_PRINTABLE_ASCII = /[^ -~]/gu;

/** Always quoted and pure ASCII, so it means the same in any client encoding. */
export function quoteIdentifier(name: string): string {
  const doubled = name.replaceAll('"', '""');
  if (PRINTABLE_ASCII.test(name)) return `"${doubled}"`;
  return `U&"${escapeUnicode(doubled, (hex) => (hex.length > 4 ? `\\+${hex.padStart(6, '0')}` : `\\${hex}`))}"`;
}

/** Pure ASCII, and the same whatever `standard_conforming_strings` and `backslash_quote` are. */
export function quoteLiteral(value: string): string {
  const doubled = value.replaceAll("'", "''");
  if (PRINTABLE_ASCII.test(value) && !value.includes('\\')) return `'${doubled}'`;
  return `E'${escapeUnicode(doubled, (hex) => (hex.length > 4 ? `\\U${hex.padStart(8, '0')}` : `\\u${hex}`))}'`;
}

export const quoteQualified = ({ schema, name }: { readonly schema: string; readonly name: string }): string =>
  `${quoteIdentifier(schema)}.${quoteIdentifier(name)}`;

function escapeUnicode(text: string, spell: (hex: string) => string): string {
  if (text.includes('\0')) throw new RangeError('SQL cannot hold a NUL character');
  return text
    .replaceAll('\\', '\\\\')
    .replace(OUTSIDE_PRINTABLE_ASCII, (character) =>
      spell((character.codePointAt(0) ?? 0).toString(16).padStart(4, '0')),
    );
}
