import { join } from 'node:path';
import { inHome, readIfThere } from './optional-file.js';

interface Rule {
  readonly variable?: string;
  readonly oneOf?: readonly string[];
}

const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;
const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;

/** The parameters of libpq's that have an effect. */
const RULES = {
  host: { variable: 'PGHOST' },
  hostaddr: { variable: 'PGHOSTADDR' },
  port: { variable: 'PGPORT' },
  dbname: { variable: 'PGDATABASE' },
  user: { variable: 'PGUSER' },
  password: { variable: 'PGPASSWORD' },
  passfile: { variable: 'PGPASSFILE' },
  service: { variable: 'PGSERVICE' },
  options: { variable: 'PGOPTIONS' },
  connect_timeout: { variable: 'PGCONNECT_TIMEOUT' },
  keepalives: {},
  keepalives_idle: {},
  target_session_attrs: {
    variable: 'PGTARGETSESSIONATTRS',
    oneOf: ['any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby'],
  },
  load_balance_hosts: { variable: 'PGLOADBALANCEHOSTS', oneOf: ['disable', 'random'] },
  require_auth: { variable: 'PGREQUIREAUTH' },
  channel_binding: { variable: 'PGCHANNELBINDING', oneOf: ['disable', 'prefer', 'require'] },
  sslmode: { variable: 'PGSSLMODE', oneOf: SSL_MODES },
  sslnegotiation: { variable: 'PGSSLNEGOTIATION', oneOf: ['postgres', 'direct'] },
  sslrootcert: { variable: 'PGSSLROOTCERT' },
  sslcrl: { variable: 'PGSSLCRL' },
  sslcrldir: { variable: 'PGSSLCRLDIR' },
  sslcert: { variable: 'PGSSLCERT' },
  sslkey: { variable: 'PGSSLKEY' },
  sslpassword: {},
  sslcertmode: { variable: 'PGSSLCERTMODE', oneOf: ['disable', 'allow', 'require'] },
  sslsni: { variable: 'PGSSLSNI' },
  ssl_min_protocol_version: { variable: 'PGSSLMINPROTOCOLVERSION', oneOf: TLS_VERSIONS },
  ssl_max_protocol_version: { variable: 'PGSSLMAXPROTOCOLVERSION', oneOf: TLS_VERSIONS },
  // Read only to refuse what cannot be given.
  requirepeer: { variable: 'PGREQUIREPEER' },
  gssencmode: { variable: 'PGGSSENCMODE', oneOf: ['disable', 'prefer'] },
  min_protocol_version: { variable: 'PGMINPROTOCOLVERSION', oneOf: ['3.0'] },
} as const satisfies Record<string, Rule>;

/** These protect nothing, and the proxy makes its own choice. */
const PASSED_OVER = `application_name fallback_application_name client_encoding keepalives_interval keepalives_count
  tcp_user_timeout sslcompression krbsrvname gsslib gssdelegation max_protocol_version uselibpqcompat`.split(/\s+/);

const PROTECTING = ['sslmode', 'sslrootcert', 'sslcrl', 'require_auth', 'channel_binding'];
const squeeze = (name: string) => name.toLowerCase().replace(/[_-]/g, '');

export type SslMode = (typeof SSL_MODES)[number];

export type UrlParameters = {
  readonly [Name in keyof typeof RULES]?: (typeof RULES)[Name] extends { oneOf: readonly (infer Value)[] }
    ? Value
    : string;
};

export const requiresTls = (mode: string | undefined): boolean =>
  mode === 'require' || mode === 'verify-ca' || mode === 'verify-full';

/** Each parameter from the URL, or else its service, or else the environment. No error quotes a value. */
export function readParameters(url: string): UrlParameters {
  const { env } = process;
  const written = readUrl(url);
  const service = written.get('service') ?? env.PGSERVICE;
  const given = new Map([...(service ? readService(service) : []), ...written]);
  const parameters: Record<string, string> = env.PGREQUIRESSL?.startsWith('1') ? { sslmode: 'require' } : {};
  for (const [name, { variable, oneOf }] of Object.entries<Rule>(RULES)) {
    const value = given.get(name) ?? ((variable && env[variable]) || undefined);
    if (value === undefined) continue;
    const source = given.has(name) ? name : variable;
    const choice = oneOf?.find((option) => option.toLowerCase() === value.toLowerCase());
    if (oneOf && !choice) throw new Error(`partywall supports only these values of ${source}: ${oneOf.join(', ')}`);
    if (value.includes('\0')) throw new Error(`${source} cannot hold %00`);
    if (value) parameters[name] = choice ?? value;
  }
  return parameters;
}

/** A line for each parameter that means nothing here. */
export const unknownParameters = (url: string): string[] =>
  [...readUrl(url)]
    .filter(([name]) => !Object.hasOwn(RULES, name) && !PASSED_OVER.includes(name))
    // Anything but name=value may be the rest of a password that holds an & or a ?.
    .map(([name, value]) => (value && /^[\w.-]+$/.test(name) ? `the parameter "${name}"` : 'a malformed parameter'))
    .map((subject) => `${subject} is not known, and has no effect`);

/** `URL` takes neither a list of hosts nor a user without a host. */
function readUrl(url: string): Map<string, string> {
  // A secret that came from a file often ends in a line break.
  const text = url.replace(/[\t\r\n]/g, '').trimEnd();
  const parts = /^postgres(?:ql)?:\/\/(?:([^:/?]*)(?::([^/?]*))?@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/is.exec(text);
  if (!parts) throw new Error('the URL must start with postgres://');
  const [, user, password, authority = '', dbname, query = ''] = parts;
  const places = authority.split(',').map((place) => /^(?:\[(.*)\]|([^:]*))(?::(.*))?$/s.exec(place) ?? []);
  const host = places.map(([, ipv6, name]) => ipv6 ?? name).join();
  const port = places.map((place) => place[3]).join();
  const given = new Map<string, string>();
  for (const [name, value] of Object.entries({ user, password, host, port, dbname }))
    if (value) given.set(name, decode(value));
  for (const pair of query.split('&').filter(Boolean)) {
    const [name = '', ...rest] = pair.split('=');
    const value = rest.join('=');
    // Form encoders write a space as +, which libpq does not read. No options make sense without a space there.
    const spaced = name === 'options' && !/%20| /.test(value) ? value.replaceAll('+', ' ') : value;
    store(given, decode(name), decode(spaced));
  }
  return given;
}

/** Reads the other spellings of `sslmode`. `ssl=true` verifies the server, as it does in Node's drivers. */
function store(given: Map<string, string>, name: string, value: string): void {
  // As an unknown parameter it would only get a warning, and the connection less protection than was meant.
  const meant = PROTECTING.find((known) => known !== name && squeeze(known) === squeeze(name));
  if (meant) throw new Error(`the parameter "${name}" must be spelt ${meant}`);
  if (name !== 'ssl' && name !== 'requiressl') given.set(name, value);
  else if (value !== '0' && value !== 'false' && !requiresTls(given.get('sslmode'))) {
    const mode = value === '1' || value === 'true' ? 'verify-full' : value;
    given.set('sslmode', name === 'requiressl' || value === 'no-verify' ? 'require' : mode);
  }
}

/** A % that starts no escape stands for itself. */
const decode = (text: string) =>
  text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());

function readService(service: string): Map<string, string> {
  const { PGSERVICEFILE: own, PGSYSCONFDIR: shared } = process.env;
  for (const file of [own || inHome('.pg_service.conf'), shared && join(shared, 'pg_service.conf')]) {
    const lines = ((file && readIfThere(file)) || '').split('\n').map((line) => line.trim());
    const start = lines.indexOf(`[${service}]`);
    if (start < 0) continue;
    const given = new Map<string, string>();
    for (const line of lines.slice(start + 1)) {
      if (line.startsWith('[')) break;
      if (line === '' || line.startsWith('#')) continue;
      const [name = '', ...value] = line.split('=');
      if (!(Object.hasOwn(RULES, name) || PASSED_OVER.includes(name)) || name === 'service')
        throw new Error(`the service has a line that is not understood, in ${file}`);
      if (!given.has(name)) given.set(name, value.join('='));
    }
    return given;
  }
  throw new Error('the service is not in PGSERVICEFILE, ~/.pg_service.conf or PGSYSCONFDIR');
}
