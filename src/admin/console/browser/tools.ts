import type { PlacedFinding } from '../../../inspect/doctor/diagnose.js';
import type { Explanation } from '../../explain/explain-as.js';
import { call } from './api.js';
import { byId, element, entry, labelled } from './dom.js';

const MAX_SHOWN = 500;

export function explain(): Promise<void> {
  const [login, tenant, by, sql] = ['login', 'tenant', 'by', 'sql'].map((id) => byId<HTMLInputElement>(id).value);
  const answer = () => call<Explanation[]>('explain', { login, tenant, by: by || undefined, sql });
  return show('explain', 'explanations', answer, explanation, 'The text holds no statement.');
}

export function examine(): Promise<void> {
  const answer = () => call<PlacedFinding[]>('doctor', {});
  return show('examine', 'findings', answer, finding, 'The doctor found nothing to fix.');
}

async function show<T>(
  buttonId: string,
  placeId: string,
  ask: () => Promise<T[]>,
  draw: (item: T) => HTMLElement,
  none: string,
): Promise<void> {
  const [button, place] = [byId<HTMLButtonElement>(buttonId), byId(placeId)];
  if (button.disabled) return;
  button.disabled = true;
  place.replaceChildren(element('p', 'empty', 'Working…'));
  try {
    const items = await ask();
    place.replaceChildren(...items.slice(0, MAX_SHOWN).map(draw));
    if (items.length === 0) place.append(element('p', 'empty', none));
    if (items.length > MAX_SHOWN)
      place.append(element('p', 'empty', `${items.length - MAX_SHOWN} more; the command line shows them all.`));
  } catch (error) {
    place.replaceChildren(element('p', 'problem', (error as Error).message));
  } finally {
    button.disabled = false;
  }
}

function explanation(outcome: Explanation): HTMLElement {
  if ('sent' in outcome) {
    return entry(
      [element('h3', '', 'Postgres would get')],
      ...outcome.sent.map((sql) => element('pre', '', sql)),
      ...outcome.reasons.map(({ subject, text }) => labelled(subject, text)),
    );
  }
  const { code, message, detail, hint, position } = outcome.refusal;
  return entry(
    [element('span', 'tag error', code), element('h3', '', outcome.atLogin ? 'Refused at login' : 'Refused')],
    !outcome.atLogin && element('pre', '', outcome.statement),
    element('p', '', message, position !== undefined && ` (at character ${position})`),
    detail && element('p', 'note', detail),
    labelled('Fix', hint, 'fix'),
  );
}

function finding({ severity, subject, database, problem, fix }: PlacedFinding): HTMLElement {
  return entry(
    [
      element('span', `tag ${severity}`, severity),
      element('h3', '', subject),
      database !== null && element('span', 'note', `in ${database}`),
    ],
    element('p', '', problem),
    labelled('Fix', fix.advice, 'fix'),
    ...[fix.sql, fix.config].map((code) => code && element('pre', '', code)),
  );
}
