import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect } from 'vitest';
import { scratchFolder } from '../support/cli.js';
import { execute, pathOf } from './execute.js';
import { testApp } from './two-tenants.js';

const INSTALLED = '/usr/share/redmine';
/** Rails starts faster with fewer collections. */
const HEAP = { RUBY_GC_HEAP_INIT_SLOTS: '2000000', RUBY_GC_MALLOC_LIMIT: '67108864' };
const copies = new Map();

/** A copy of Debian's Redmine, without its links to the system's instances and settings. */
function copyFor(url) {
  const root = scratchFolder();
  const links = ['instances', 'config/database.yml'].map((path) => join(INSTALLED, path));
  const filter = (path) => !links.includes(path) && !path.startsWith(join(INSTALLED, 'public/'));
  cpSync(INSTALLED, root, { recursive: true, dereference: true, filter });
  // Debian's Gemfile looks for adapters only in the system's instances.
  writeFileSync(join(root, 'Gemfile.local'), "gem 'pg' unless dependencies.any? { |gem| gem.name == 'pg' }\n");

  const instance = join(root, 'instances/default');
  for (const folder of ['config', 'log', 'tmp', 'public']) mkdirSync(join(instance, folder), { recursive: true });
  writeFileSync(join(instance, 'config/database.yml'), JSON.stringify({ production: { url, encoding: 'utf8' } }));
  writeFileSync(join(instance, 'config/secret_key.txt'), 'a key for the tests alone');
  return root;
}

function ruby(url, ...args) {
  if (!copies.has(url)) copies.set(url, copyFor(url));
  const root = copies.get(url);
  return execute(['ruby', ...args], root, { ...HEAP, HOME: root, RAILS_ENV: 'production', REDMINE_LANG: 'en' });
}

beforeEach(({ skip }) => {
  skip(!existsSync(INSTALLED), 'Redmine is missing: apt install dbconfig-no-thanks redmine redmine-pgsql');
});

testApp('Redmine', ['database', 'schema', 'adopted'], {
  async deploy(url, release) {
    const migrated = (await ruby(url, 'bin/rake', 'db:migrate')).includes('migrated');
    expect(migrated).toBe(release === 1);
    if (release === 1) expect(await ruby(url, 'bin/rake', 'redmine:load_default_data')).toContain('data loaded');
  },

  async work(url, word) {
    const output = await ruby(url, '-r./config/environment', pathOf('redmine/work.rb'), word);
    return output.match(/^subjects: (.*)$/m)[1].split(',');
  },
});
