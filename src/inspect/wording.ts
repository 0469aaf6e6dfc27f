import { stringify } from 'yaml';

/** Text from a database on one line, unable to steer a terminal or to end a comment. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });

/** As `printable`, but the lines and their indentation stay. */
export const printableLines = (text: string): string[] =>
  text.split(/\r?\n/).map((line) => line.split('\t').map(printable).join('\t'));

/** A name as it is written in the config, inside brackets or not. */
export const yamlName = (name: string): string =>
  /^[\p{L}_][\p{L}\p{N}_.-]*$/u.test(name) ? stringify(name).trimEnd() : JSON.stringify(name);

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

export function abridged(names: readonly string[], most: number): string {
  const more = names.length - most;
  return names.slice(0, most).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
