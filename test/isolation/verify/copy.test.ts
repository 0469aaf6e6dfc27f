import { expect, test } from 'vitest';
import { verified } from '../../../src/isolation/verify/verify.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning();

test.each([
  ['COPY pets FROM STDIN', 'ELSE ', 'ELSE true OR '],
  ['COPY pets FROM STDIN', '."tenant_id"', '."id"'],
  ['COPY pets FROM STDIN', 'STDIN', "'rows.txt'"],
  ['COPY pets TO STDOUT', '."tenant_id"', '."id"'],
  ['COPY breeds TO STDOUT', /\(SELECT.*\)/, 'public.pets'],
])('a rewrite of %s is refused once %s becomes %s', (sql, sound, broken) => {
  const plan = planning.plan(sql);
  const segments = plan.segments.map((each) =>
    each.text ? { ...each, text: each.text.replace(sound, broken) } : each,
  );
  expect(verified({ ...plan, segments }, planning.scope())).toMatchObject({ reason: 'unverified' });
});
