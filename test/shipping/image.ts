import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { basename, join, posix } from 'node:path';
import { run } from './shell.js';

const linesOf = (file) =>
  readFileSync(file, 'utf8')
    .replaceAll('\\\n', ' ')
    .split('\n')
    .filter((line) => line.trim() && !line.startsWith('#'));

/** Follows the Dockerfile with a folder in place of each stage's file system. Returns the last stage. */
export async function buildImage(folder: string) {
  const context = join(folder, 'context');
  const [first, ...exceptions] = linesOf('.dockerignore');
  if (first !== '*') throw new Error('.dockerignore must start by leaving out everything');
  for (const path of exceptions.map((line) => line.slice(1))) cpSync(path, join(context, path), { recursive: true });

  const roots = new Map<string, string>();
  let stage;
  const inStage = (path) => join(stage.root, posix.resolve(stage.workdir, path));
  for (const line of linesOf('Dockerfile')) {
    const [, instruction, rest] = /^(\w+) (.*)$/.exec(line);
    const words = rest.split(/\s+/);
    if (instruction === 'FROM') {
      stage = { root: join(folder, `stage-${roots.size}`), workdir: '/', env: {} };
      roots.set(words[2], stage.root);
    } else if (instruction === 'WORKDIR') {
      stage.workdir = rest;
      mkdirSync(inStage('.'), { recursive: true });
    } else if (instruction === 'COPY') {
      const from = words[0].startsWith('--from=') ? roots.get(words.shift().slice('--from='.length)) : context;
      const target = words.pop();
      for (const source of words) {
        const to = inStage(target.endsWith('/') ? target + basename(source) : target);
        cpSync(join(from, source), to, { recursive: true, verbatimSymlinks: true });
      }
    } else if (line.startsWith('RUN apt-get')) {
      // This machine's packages stand in for the image's.
      await run(['dpkg', '--status', .../--no-install-recommends (.*?) &&/.exec(rest)[1].split(' ')], folder);
    } else if (instruction === 'RUN') await run(['sh', '-c', rest], inStage('.'), stage.env);
    else if (instruction === 'ENV') Object.assign(stage.env, Object.fromEntries([rest.split('=')]));
    else if (['USER', 'EXPOSE'].includes(instruction)) stage[instruction] = rest;
    else if (['HEALTHCHECK', 'ENTRYPOINT', 'CMD'].includes(instruction)) {
      const command = JSON.parse(rest.slice(rest.indexOf('[')));
      stage[instruction] = command.map((word) => (word.startsWith('/') ? inStage(word) : word));
    } else throw new Error(`this test cannot follow ${instruction}`);
  }
  return { ...stage, path: inStage };
}
