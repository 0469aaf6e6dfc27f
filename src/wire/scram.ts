// Both sides of SCRAM-SHA-256 (RFC 5802 and 7677). `channelBinding` is tls-server-end-point data (RFC 5929).
import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { deriveKeys, hmac, type Salting, sameSecret, sha256, type Verifier, xor } from './scram-keys.js';
import { ProtocolError } from './sql-error.js';

const PLAIN = 'SCRAM-SHA-256';
export const PLUS = 'SCRAM-SHA-256-PLUS';
const BINDING_FLAG = 'p=tls-server-end-point';

const CLIENT_FIRST = /^((n|y|p=[^,]*),,)(n=[^,]*,r=([\x21-\x2b\x2d-\x7e]+)(?:,[A-Za-z]=[^,]*)*)$/;
const SERVER_FIRST = /^r=([^,]+),s=([A-Za-z\d+/]+=*),i=([1-9]\d{0,8})(?:,|$)/;
const CLIENT_FINAL = /^(c=([^,]*),r=([^,]*)(?:,[A-Za-z]=[^,]*)*),p=([A-Za-z\d+/]{43}=)$/;

/** Postgres's limit on one SASL message. */
const MAX_MESSAGE_LENGTH = 65_535;

/** A pool that serves many roles logs in again and again, and each derivation takes milliseconds. */
const derived = new LRUCache<string, Awaited<ReturnType<typeof deriveKeys>>>({ max: 5000 });

export class ScramClient {
  readonly mechanism: string;
  readonly #password: string;
  readonly #header: string;
  readonly #binding: string;
  readonly #nonce = createNonce();
  #serverSignature: Buffer | undefined;

  /** Pass `channelBinding` only to a server that offers SCRAM-SHA-256-PLUS. */
  constructor(password: string, channelBinding?: Buffer, missedOffer = false) {
    this.mechanism = channelBinding ? PLUS : PLAIN;
    this.#password = password;
    // "y" lets a server that did offer binding notice that the offer was removed on the way.
    this.#header = `${channelBinding ? BINDING_FLAG : missedOffer ? 'y' : 'n'},,`;
    this.#binding = encodeBinding(this.#header, channelBinding);
  }

  first(): string {
    return this.#header + this.#firstBare();
  }

  async final(serverFirst: string, maxIterations = Number.POSITIVE_INFINITY): Promise<string> {
    const [nonce = '', salt = '', iterations] = fields(SERVER_FIRST, serverFirst, 'server-first');
    if (!nonce.startsWith(this.#nonce) || nonce === this.#nonce) throw violation('the nonce does not match');

    if (Number(iterations) > maxIterations) throw violation('the password has too many iterations');

    const id = sha256(Buffer.from(`${iterations},${salt},${this.#password}`)).toString('base64');
    const salting = { salt: Buffer.from(salt, 'base64'), iterations: Number(iterations) };
    const keys = derived.get(id) ?? (await deriveKeys(this.#password, salting));
    derived.set(id, keys);
    const withoutProof = `c=${this.#binding},r=${nonce}`;
    const transcript = `${this.#firstBare()},${serverFirst},${withoutProof}`;
    this.#serverSignature = hmac(keys.serverKey, transcript);
    return `${withoutProof},p=${xor(keys.clientKey, hmac(keys.storedKey, transcript)).toString('base64')}`;
  }

  verify(serverFinal: string): void {
    const [signature = ''] = fields(/^v=([^,]+)/, serverFinal, 'server-final');
    if (!this.#serverSignature || !sameSecret(Buffer.from(signature, 'base64'), this.#serverSignature)) {
      throw violation('the server did not prove that it knows the password');
    }
  }

  /** Postgres takes the user's name from the startup message. */
  #firstBare(): string {
    return `n=,r=${this.#nonce}`;
  }
}

interface Challenged {
  readonly nonce: string;
  readonly binding: string;
  readonly transcript: string;
}

export class ScramServer {
  readonly mechanisms: string[];
  readonly #channelBinding: Buffer | undefined;
  #state: 'new' | Challenged | 'finished' = 'new';

  constructor(channelBinding?: Buffer) {
    this.mechanisms = channelBinding ? [PLUS, PLAIN] : [PLAIN];
    this.#channelBinding = channelBinding;
  }

  challenge(mechanism: string, clientFirst: string, { salt, iterations }: Salting): string {
    if (this.#state !== 'new') throw violation('a message came out of turn');
    if (!this.mechanisms.includes(mechanism)) throw violation(`the mechanism must be ${this.mechanisms.join(' or ')}`);
    const [header = '', flag, bare, clientNonce] = fields(CLIENT_FIRST, clientFirst, 'client-first');

    // "y" says that the client would bind but saw no offer. If we made one, someone in between removed it.
    if (flag === 'y' && this.#channelBinding) throw violation('the offer of channel binding was removed in transit');
    const allowedFlags = mechanism === PLUS ? [BINDING_FLAG] : ['n', 'y'];
    if (!allowedFlags.includes(flag ?? '')) throw violation('the channel binding does not suit the mechanism');

    const nonce = clientNonce + createNonce();
    const serverFirst = `r=${nonce},s=${salt.toString('base64')},i=${iterations}`;
    const binding = encodeBinding(header, mechanism === PLUS ? this.#channelBinding : undefined);
    this.#state = { nonce, binding, transcript: `${bare},${serverFirst}` };
    return serverFirst;
  }

  /** Takes the client's one proof. The result gives the server's final message for a verifier that it fits. */
  finish(clientFinal: string): (verifier: Verifier) => string | undefined {
    const state = this.#state;
    this.#state = 'finished';
    if (typeof state === 'string') throw violation('a message came out of turn');
    const [withoutProof, binding, nonce, proof = ''] = fields(CLIENT_FINAL, clientFinal, 'client-final');
    if (binding !== state.binding) throw violation('the channel binding does not match');
    if (nonce !== state.nonce) throw violation('the nonce does not match');

    const transcript = `${state.transcript},${withoutProof}`;
    return (verifier) => {
      const clientKey = xor(Buffer.from(proof, 'base64'), hmac(verifier.storedKey, transcript));
      if (!sameSecret(sha256(clientKey), verifier.storedKey)) return undefined;
      return `v=${hmac(verifier.serverKey, transcript).toString('base64')}`;
    };
  }
}

function fields(grammar: RegExp, message: string, name: string): string[] {
  const match = message.length <= MAX_MESSAGE_LENGTH && grammar.exec(message);
  if (!match) throw violation(`the ${name} message is malformed`);
  return match.slice(1);
}

const violation = (cause: string) => new ProtocolError(`SCRAM authentication failed: ${cause}`);

const createNonce = () => randomBytes(18).toString('base64');

const encodeBinding = (header: string, data: Buffer = Buffer.alloc(0)) =>
  Buffer.concat([Buffer.from(header), data]).toString('base64');
