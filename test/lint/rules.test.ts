import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';

// A Grit pattern that has stopped matching says nothing, so each rule is seen to fail here.
const from = (path) => `import type { A } from '${path}.js';`;
const CASES = [
  ['pool', from('../session/a'), 'pool/ may not import session/'],
  ['pool', from('../auth/a'), 'pool/ may not import auth/'],
  ['pool', from('../index'), 'pool/ may not import top-files'],
  ['pool', "export * from '../routing/a.js';", 'pool/ may not import routing/'],
  ['pool', "await import('../harden/a.js');", 'pool/ may not import harden/'],
  ['pool', "type A = import('../cli/a.js').A;", 'pool/ may not import cli/'],
  ['pool', from('../catalog/a')],
  ['routing', from('../session/a'), 'routing/ may not import session/'],
  ['harden', from('../inspect/a'), 'harden/ may not import inspect/'],
  ['admin/console/browser', from('../../../server/a'), 'admin/ may not import server/'],
  ['unnamed', from('../sql/a'), 'unnamed/ may not import sql/'],
  ['routing', from('../isolation/plan'), 'only through its index.ts'],
  ['routing', from('../isolation/index')],
  ['isolation/verify', from('../query/walk'), 'none of its logic'],
  ['isolation/verify', from('../lists/builtins')],
  ['isolation/lists', from('../plan'), 'may not depend on the rewriter'],
  ['session', from('./login/a'), 'top-files may not import login/'],
  ['session', from('./a')],
  ['session/login', from('../session')],
  ['session/client', from('../session'), 'client/ may not import top-files'],
  ['session/link', from('../decide/a'), 'link/ may not import decide/'],
  ['session/decide', from('../statement/a')],
  ['lifecycle/storage', from('../tenants/a'), 'storage/ may not import tenants/'],
  ['lifecycle/storage', from('../../tenants/a')],
  ['lifecycle/structure', from('../history'), 'structure/ may not import history.ts'],
  ['lifecycle/transfer', from('../migrations/a'), 'transfer/ may not import migrations/'],
  ['sql', 'class A {\n  /** Why. */\n  private readonly a = 1;\n}', 'instead of private'],
  ['sql', 'class A { private static a() {} }', 'instead of private'],
  ['sql', 'class A { private get a() { return 1; } }', 'instead of private'],
  ['sql', 'class A { constructor(private readonly a: number) {} }', 'instead of private'],
  ['sql', 'class A { private constructor(readonly a: number) {} }'],
  ['isolation/query', 'node.ival.ival;', 'isolation/constants.ts'],
  ['isolation/verify', 'node.ival.ival;'],
].map(([folder, code, complaint], index) => ({ folder, code, complaint, name: `case-${index}.ts` }));

let complaints: string[];

beforeAll(() => {
  const root = mkdtempSync(join(tmpdir(), 'partywall-lint-'));
  for (const name of ['biome.json', 'lint']) cpSync(name, join(root, name), { recursive: true });
  for (const { folder, code, name } of CASES) {
    const file = join(root, 'src', folder, name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, code);
  }
  const biome = createRequire(import.meta.url).resolve('@biomejs/biome/bin/biome');
  const flags = ['--vcs-enabled=false', '--reporter=github', '--max-diagnostics=none'];
  const { stdout } = spawnSync(process.execPath, [biome, 'lint', ...flags, 'src'], { cwd: root, encoding: 'utf8' });
  rmSync(root, { recursive: true });
  complaints = stdout.split('\n').filter((line) => line.includes('title=plugin'));
});

test.for(CASES)('in $folder, $code gets $complaint', ({ name, complaint }) => {
  const found = complaints.filter((line) => line.includes(name));
  expect(found).toEqual(complaint ? [expect.stringContaining(complaint)] : []);
});
