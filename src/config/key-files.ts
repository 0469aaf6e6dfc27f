import { createPrivateKey, createPublicKey, type JsonWebKey, X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { TlsConfig } from './config.js';
import { ConfigError, type KeyPath, type Problem } from './config-error.js';
import { readText } from './read-text.js';
import type { ParsedSettings } from './schema.js';

/** Reads the certificates and keys that a config names, and gathers what is wrong with them. */
export class KeyFiles {
  readonly problems: Problem[] = [];
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  path(written: string): string {
    return resolve(this.#folder, written);
  }

  tls(settings: ParsedSettings['tls']): TlsConfig | undefined {
    if (!settings) return undefined;
    const cert = this.#read(['tls', 'cert'], settings.cert, 'a certificate in PEM form', (pem) => ({
      pem,
      parsed: new X509Certificate(pem),
    }));
    const key = this.#read(['tls', 'key'], settings.key, 'a private key in PEM form, with no passphrase', (pem) => ({
      pem,
      parsed: createPrivateKey(pem),
    }));
    if (!cert || !key) return undefined;
    if (!cert.parsed.checkPrivateKey(key.parsed)) {
      this.problems.push({ path: ['tls', 'key'], message: 'is not the key of the first certificate in tls.cert' });
      return undefined;
    }
    const tls = { cert: cert.pem, key: key.pem, required: settings.require === 'true' };
    try {
      createSecureContext(tls);
    } catch (error) {
      this.problems.push({ path: ['tls', 'cert'], message: `cannot be used: ${(error as Error).message}` });
    }
    return tls;
  }

  keySet(login: string, file: string): JsonWebKey[] {
    const parse = (text: string) => {
      const { keys } = JSON.parse(text) as { keys: JsonWebKey[] };
      for (const key of keys) createPublicKey({ key, format: 'jwk' });
      if (keys.length === 0 || keys.some((key) => 'd' in key)) throw new Error('no public keys');
      return keys;
    };
    return this.#read(['logins', login, 'jwt', 'jwks'], file, 'a set of public keys, as {"keys": […]}', parse) ?? [];
  }

  /** No message quotes the name, which could be a pasted key. */
  #read<T>(path: KeyPath, file: string, what: string, parse: (text: string) => T): T | undefined {
    try {
      return parse(readText(resolve(this.#folder, file), `no such file; a relative path starts at ${this.#folder}`));
    } catch (error) {
      const unread = error instanceof ConfigError ? error.problems[0]?.message : undefined;
      this.problems.push({ path, message: unread ?? `the file does not hold ${what}` });
      return undefined;
    }
  }
}
