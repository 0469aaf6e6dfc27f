import { dirname, resolve } from 'node:path';
import type { z } from 'zod';
import { buildConfig } from './build-config.js';
import type { Config } from './config.js';
import { ConfigError, type KeyPath, type Problem } from './config-error.js';
import { crossCheck } from './cross-checks.js';
import { KeyFiles } from './key-files.js';
import { readText } from './read-text.js';
import { settingsSchema } from './schema.js';
import { type Environment, parseYaml } from './yaml-settings.js';

export function loadConfig(file: string, environment: Environment = process.env): Config {
  const { settings, lineOf } = parseYaml(readText(file), file, environment);
  return validate(settings, dirname(resolve(file)), (problems) => {
    const located = problems.map((problem) => ({ ...problem, line: lineOf(problem.path) }));
    located.sort((a, b) => a.line - b.line);
    return new ConfigError(located, file);
  });
}

/** From a plain object in the file's shape. Its text is taken as it is, with no variables. */
export function parseConfig(settings: unknown): Config {
  return validate(settings, process.cwd(), (problems) => new ConfigError(problems));
}

function validate(input: unknown, folder: string, toError: (problems: Problem[]) => ConfigError): Config {
  const result = settingsSchema.safeParse(input);
  if (!result.success) throw toError(toProblems(result.error.issues, []));
  const problems = crossCheck(result.data);
  if (problems.length > 0) throw toError(problems);
  const files = new KeyFiles(folder);
  const config = buildConfig(result.data, files);
  if (files.problems.length > 0) throw toError(files.problems);
  return config;
}

export function toProblems(issues: readonly z.core.$ZodIssue[], parent: KeyPath): Problem[] {
  return issues.flatMap((issue) => {
    const path = [...parent, ...issue.path];
    // Where a value has several forms, a form that failed further in is the one that the writer meant.
    const meant = issue.code === 'invalid_union' && issue.errors.find((form) => form.some(({ path }) => path.length));
    return meant ? toProblems(meant, path) : [{ path, message: issue.message }];
  });
}
