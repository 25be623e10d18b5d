// Under which names the console answers, and to whose pages.
import type { IncomingMessage } from 'node:http';
import { isLoopback, parseAddress, type Config } from '@caravan/platform';
import { ApiError } from '../api-error.js';

type Settings = Config['console'];

const EVERY_ADDRESS = ['0.0.0.0', '::'];

/** Undefined if the node has no console. */
export function consoleUrl({ enabled, listen, url, tls }: Settings): string | undefined {
  if (!enabled || listen === undefined) return undefined;
  const { host, port } = parseAddress(listen);
  const address = EVERY_ADDRESS.includes(host) ? `localhost:${port}` : listen;
  return url ?? new URL(`${tls ? 'https' : 'http'}://${address}`).origin;
}

export const isOnLoopback = ({ hostname }: URL): boolean =>
  isLoopback(hostname.replace(/^\[|\]$/g, ''));

/**
 * Any other name could be one that an attacker points at this machine (DNS rebinding). The port
 * does not count, since tunnels and containers change it.
 */
export function answersTo(settings: Settings, url: URL): boolean {
  const own = [settings, { ...settings, url: undefined }].map(consoleUrl);
  return isOnLoopback(url) || own.some((one) => one && new URL(one).hostname === url.hostname);
}

const refusal = (why: string): ApiError => new ApiError('PERMISSION_DENIED', why);

/** Throws unless the request is for this console, and from its own page or from no page at all. */
export function requireOwnSite(settings: Settings, request: IncomingMessage): void {
  const { host = '', origin, 'sec-fetch-site': site = 'none' } = request.headers;
  const isHost = /^[\w.:[\]-]+$/.test(host) && URL.canParse(`http://${host}`);
  if (!isHost || !answersTo(settings, new URL(`http://${host}`))) {
    const name = JSON.stringify(host.slice(0, 100));
    throw refusal(`the console does not answer to the name ${name}; if it should, set console.url`);
  }
  // A link on another site may lead here. The page that it opens holds nothing.
  const opensPage = request.method === 'GET' && request.headers['sec-fetch-dest'] === 'document';
  if (opensPage && request.url === '/') return;
  const ownOrigins = [`${settings.tls ? 'https' : 'http'}://${host}`, settings.url];
  const isOwn = origin === undefined || ownOrigins.includes(origin);
  if (!isOwn || !['same-origin', 'none'].includes(String(site))) {
    throw refusal(
      'the console takes no requests from other sites; behind a proxy, set console.url',
    );
  }
}
