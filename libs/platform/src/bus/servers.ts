import { isIPv4 } from 'node:net';
import { parseAddress, type Address } from '../config/notation.js';

const NATS_PORT = 4222;

/** Reads `nats://HOST:PORT` or `tls://HOST:PORT`. The scheme and the port may be left out. */
export function busAddress(server: string): Address {
  const rest = server.replace(/^(nats|tls):\/\//, '').replace(/\/$/, '');
  try {
    return parseAddress(/:\d+$/.test(rest) ? rest : `${rest}:${NATS_PORT}`);
  } catch {
    // The text is not repeated: it may hold a password.
    throw new RangeError('write it like nats://HOST:PORT or tls://HOST:PORT, with no password');
  }
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));
}

/** Whether the bus needs TLS. `tls://` asks for it on loopback too. */
export function busLeavesLoopback(servers: readonly string[]): boolean {
  return servers.some((url) => url.startsWith('tls://') || !isLoopback(busAddress(url).host));
}
