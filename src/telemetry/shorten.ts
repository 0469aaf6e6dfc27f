/** A copy, since a slice would keep the whole text in memory. */
export const shorten = (text: string, most: number): string =>
  text.length > most ? `${[...text.slice(0, most)].join('')}…` : text;
