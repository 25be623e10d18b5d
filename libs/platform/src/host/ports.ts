import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, isIPv6 } from 'node:net';
import type { Address } from '../config/notation.js';

/**
 * Below the range that kernels give to outgoing connections, one of which could otherwise take the
 * port of a service while it restarts.
 */
const FIRST_PORT = 12_000;
const LAST_PORT = 32_000;
const ATTEMPTS = 200;

export type Transport = 'tcp' | 'udp';

export interface Reservation {
  readonly port: number;
  release(): Promise<void>;
}

async function bind(transport: Transport, { host, port }: Address): Promise<Reservation> {
  const socket =
    transport === 'tcp'
      ? createServer((connection) => connection.destroy()).listen(port, host)
      : createSocket(isIPv6(host) ? 'udp6' : 'udp4').bind(port, host);
  socket.unref();
  const release = (): Promise<void> => new Promise((done) => socket.close(() => done()));
  try {
    await once(socket, 'listening');
  } catch (error) {
    await release();
    throw error;
  }
  return { port, release };
}

/** Throws the system's error if nothing could listen there now. */
export async function checkPort(transport: Transport, address: Address): Promise<void> {
  await (await bind(transport, address)).release();
}

/**
 * Finds a port that is free for both transports, and occupies it in the one that is not wanted.
 * So no other caller on this machine is given the same port, and there is no shared list to keep.
 */
export async function reservePort(
  transport: Transport,
  host: string,
  preferred?: number,
): Promise<Reservation> {
  for (let attempt = 0; ; attempt++) {
    const port = attempt === 0 && preferred ? preferred : randomInt(FIRST_PORT, LAST_PORT);
    let reservation: Reservation | undefined;
    try {
      reservation = await bind(transport === 'tcp' ? 'udp' : 'tcp', { host, port });
      await checkPort(transport, { host, port });
      return reservation;
    } catch (error) {
      await reservation?.release();
      const taken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
      if (!taken || attempt === ATTEMPTS) throw error;
    }
  }
}
