import { CaravanClient, CaravanError, type Connection } from '@caravan/client';
import { NegativeAnswer } from '../exit.js';
import { note } from '../terminal/output.js';

const SERVICE_NUMBER = 2046;
const LIFETIME_MS = 7 * 86_400_000;
const MAX_PACKAGE_BYTES = 256 * 1024;
/** The answers about a package that no second try would change. */
const FINAL: readonly string[] = ['INVALID_ARGUMENT', 'FAILED_PRECONDITION'];

/** Where a node receives key packages. */
export function packageEndpoint(node: string): string {
  return node.startsWith('ipn:') ? node.replace(/\d+$/, String(SERVICE_NUMBER)) : `${node}/keys`;
}

export async function sendPackage(
  connection: Connection,
  node: string,
  text: string,
): Promise<void> {
  const options = { destination: packageEndpoint(node), lifetimeMs: LIFETIME_MS };
  await new CaravanClient(connection).send(options, text);
}

/**
 * Offers each bundle that arrives to `accept`, until one is taken. One from a sender that is not
 * recognised stays in the node, for another try with that sender's card.
 */
export async function receivePackage<T>(
  connection: Connection,
  node: string,
  timeoutMs: number,
  accept: (keyPackage: Uint8Array) => Promise<T>,
): Promise<T> {
  const endpoint = packageEndpoint(node);
  const signal = AbortSignal.timeout(timeoutMs);
  const subscription = await new CaravanClient(connection).subscribe({ endpoint, signal });
  for await (const delivery of subscription) {
    try {
      const isSmall = delivery.payloadBytes <= MAX_PACKAGE_BYTES;
      const result = await accept(isSmall ? await delivery.bytes() : new Uint8Array(0));
      await delivery.acknowledge();
      return result;
    } catch (error) {
      const code = error instanceof CaravanError ? error.code : '';
      if (FINAL.includes(code)) await delivery.acknowledge();
      else if (code !== 'PERMISSION_DENIED') throw error;
      note(`caravan: refused a bundle from ${delivery.source}: ${(error as Error).message}`);
    }
  }
  throw new NegativeAnswer(`no key package that could be accepted has arrived at ${endpoint}`);
}
