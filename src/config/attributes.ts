export type AttributeValue = string | readonly string[];

/** As Postgres reads it: a list becomes an array literal, with every member quoted. */
export const attributeText = (value: AttributeValue): string =>
  typeof value === 'string' ? value : `{${value.map((member) => `"${member.replace(/["\\]/g, '\\$&')}"`).join(',')}}`;

/** Postgres's text has no NUL, and half a surrogate pair would be sent as another character. */
export const isStorable = (text: string): boolean => !/[\0\p{Cs}]/u.test(text);
