import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { Address } from '@caravan/platform';

/** The system may grant less. */
const RECEIVE_BUFFER_BYTES = 8 * 1024 * 1024;

/** RFC 7122 §3.4. */
const isKeepalive = (datagram: Buffer): boolean =>
  datagram.length === 0 || (datagram.length === 4 && datagram.readUInt32BE() === 0);

/** Binds a UDP socket that no other replica shares, since each keeps its own sessions. */
export async function bindUdp(
  at: Address,
  received: (datagram: Buffer, from: RemoteInfo) => void,
): Promise<Socket> {
  const address = await resolveHost(at.host);
  const socket = createSocket(isIPv6(address) ? 'udp6' : 'udp4');
  try {
    await once(socket.bind({ address, port: at.port, exclusive: true }), 'listening');
  } catch (error) {
    socket.close();
    throw error;
  }
  try {
    socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
  } catch {
    // macOS refuses more than its limit, where Linux grants the limit. The default will do.
  }
  socket.on('error', () => undefined); // Each send hears of its own failure.
  return socket.on(
    'message',
    (datagram, from) => isKeepalive(datagram) || received(datagram, from),
  );
}

/** IPv4 is preferred, as it is by the peers. */
export async function resolveHost(host: string, family?: 4 | 6): Promise<string> {
  const found = await lookup(host, { all: true, family: family ?? 0 });
  return (found.find((each) => each.family === 4) ?? found[0])?.address ?? host;
}

/** Where to bind in order to reach an address: loopback, if that is enough. */
export function sourceFor(address: string): Address {
  if (isIPv6(address)) return { host: address === '::1' ? '::1' : '::', port: 0 };
  return { host: address.startsWith('127.') ? '127.0.0.1' : '0.0.0.0', port: 0 };
}

/** Resolves with the error, if the system did not take the datagram. */
export function sendTo(socket: Socket, datagram: Uint8Array, to: Address): Promise<Error | null> {
  return new Promise((resolve) => {
    try {
      socket.send(datagram, to.port, to.host, resolve);
    } catch (error) {
      resolve(error as Error);
    }
  });
}
