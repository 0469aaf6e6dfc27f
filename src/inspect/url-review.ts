import type { Config } from '../config/config.js';
import { ConfigError, type Problem } from '../config/config-error.js';
import { parseEndpoint } from '../wire/endpoint.js';
import { unknownParameters } from '../wire/url-parameters.js';

/** Gives the warnings about the databases' URLs. Throws if one, with the `PG*` variables, cannot be honoured. */
export function reviewUrls({ databases }: Config, file: string): string[] {
  const problems: Problem[] = [];
  const warnings: string[] = [];
  for (const { name, url } of databases.values()) {
    const path = ['databases', name, 'url'];
    try {
      parseEndpoint(url);
      warnings.push(...unknownParameters(url).map((warning) => `${path.join('.')}: ${warning}`));
    } catch (error) {
      problems.push({ path, message: (error as Error).message });
    }
  }
  if (problems.length > 0) throw new ConfigError(problems, file);
  return warnings;
}
