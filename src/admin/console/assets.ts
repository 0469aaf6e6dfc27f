import { readFile } from 'node:fs/promises';
import type { Reply } from '../route.js';
import { ICON, PAGE } from './page.js';
import { STYLE } from './style.js';

/** Browsers run the compiled modules. This path is right from `src` and from `dist`. */
const COMPILED = new URL('../../../dist/admin/console/browser/', import.meta.url);
const MODULES = [
  'main',
  'api',
  'dom',
  'chart',
  'overview',
  'status',
  'tools',
  'address',
  'steady',
  'refusals',
  'tenant',
];

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((directive) => `${directive} 'none'`),
  "require-trusted-types-for 'script'",
].join('; ');

const asset = (type: string, body: string): Reply => ({
  status: 200,
  body,
  headers: {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': POLICY,
    'referrer-policy': 'no-referrer',
  },
});

const script = async (name: string) =>
  asset('text/javascript', await readFile(new URL(`${name}.js`, COMPILED), 'utf8'));

/** The same for everyone, and free of data, so they need no token. */
export const CONSOLE_ASSETS = new Map<string, () => Reply | Promise<Reply>>([
  ['/', () => asset('text/html', PAGE)],
  ['/console', () => asset('text/html', PAGE)],
  ['/console/', () => ({ status: 308, body: '', headers: { location: '../console' } })],
  ['/console/style.css', () => asset('text/css', STYLE)],
  ['/console/icon.svg', () => asset('image/svg+xml', ICON)],
  ...MODULES.map((name) => [`/console/${name}.js`, () => script(name)] as const),
]);
