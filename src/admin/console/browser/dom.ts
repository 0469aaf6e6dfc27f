/// <reference lib="dom" />

export type Child = Node | string | false | undefined;

export const byId = <T extends HTMLElement = HTMLElement>(id: string) => document.getElementById(id) as T;

/** Strings become text nodes. Nothing in the console parses markup, and its policy forbids that. */
export function element(tag: string, className: string, ...children: Child[]): HTMLElement {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children.filter((child): child is Node | string => Boolean(child)));
  return made;
}

export const entry = (title: Child[], ...body: Child[]) =>
  element('div', 'entry', element('div', 'title', ...title), ...body);

export const labelled = (label: string, text: string | undefined, className = '') =>
  text && element('p', className, element('b', '', `${label}: `), text);

export const suggest = (list: string, names: readonly string[]) =>
  byId(list).replaceChildren(...names.map((name) => new Option(name, name)));

export function figure(value: number | null | undefined): string {
  if (value === null || value === undefined) return '–';
  const notation = value >= 100_000 ? 'compact' : 'standard';
  return value.toLocaleString('en', { notation, maximumFractionDigits: value < 1 ? 2 : value < 10 ? 1 : 0 });
}

/** The time of day, with the date unless that is today. */
export function moment(time: string | number): string {
  const date = new Date(time);
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString();
}
