const KEY = 'partywall-token';

export class WrongToken extends Error {}
export class NotFound extends Error {}

export const hasToken = () => sessionStorage.getItem(KEY) !== null;
export const keepToken = (token: string) => sessionStorage.setItem(KEY, token);
export const forgetToken = () => sessionStorage.removeItem(KEY);

/** Moves a token from the address, where it could be seen or bookmarked, to the tab's storage. */
export function takeTokenFromAddress(): void {
  if (!location.hash.startsWith('#token=')) return;
  const given = location.hash.slice('#token='.length);
  history.replaceState(null, '', location.pathname);
  try {
    keepToken(decodeURIComponent(given));
  } catch {
    keepToken(given);
  }
}

/** A POST if there is a body, and otherwise a GET, which must be quick. */
export async function call<T>(path: string, body?: object): Promise<T> {
  // A header holds bytes, and no control characters.
  const token = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem(KEY) ?? ''));
  if (/[\0\r\n]/.test(token)) throw new WrongToken();
  const response = await fetch(`console/api/${path}`, {
    headers: { authorization: `Bearer ${token}` },
    ...(body ? { method: 'POST', body: JSON.stringify(body) } : { signal: AbortSignal.timeout(10_000) }),
  }).catch(() => {
    throw new Error('the proxy does not answer');
  });
  if (response.status === 401) throw new WrongToken('the token is no longer accepted');
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => undefined);
  const Failure = response.status === 404 ? NotFound : Error;
  throw new Failure(answer?.error?.message ?? `the proxy answered with status ${response.status}`);
}
