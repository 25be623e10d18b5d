import { reservePort, type Transport } from '@caravan/platform';

/** A loopback port that no node and no other test will be given while this process lives. */
export async function freePort(transport: Transport = 'tcp'): Promise<number> {
  return (await reservePort(transport, '127.0.0.1')).port;
}
