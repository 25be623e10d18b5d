import type { Socket } from 'node:dgram';
import { pause, type Address, type LinkUrl } from '@caravan/platform';
import type { Cla } from '../cla.js';
import { inline } from '../inbound/assembly.js';
import { Intake, originOf } from '../inbound/intake.js';
import { receiveLimitOf, type Peer, type Transfer, type TransferResult } from '../link.js';
import type { Dispatch } from '../outbound/dispatch.js';
import type { Pacer } from '../outbound/pacer.js';
import { readWhole, resultOfReadError } from '../outbound/payloads.js';
import { DatagramPeer } from './peer.js';
import { bindUdp, sendTo, sourceFor } from './socket.js';

const MAX_DATAGRAM_BYTES = 65_507;
const WINDOW = { bytes: 1024 * 1024, bundles: 1024 };
const PAUSE_AFTER_FAILURE_MS = 500;
const UNANSWERABLE = { answer: (): void => undefined };

/** RFC 7122 §3.2: one bundle to a datagram. Nothing can slow the sender, so an excess is dropped. */
export async function listenUdp(cla: Cla, url: LinkUrl): Promise<number> {
  const { config, signal, tallies } = cla.context;
  const intake = new Intake(cla, { origin: originOf(url, url.options.neighbour ?? '', false) });
  const socket = await bindUdp(url, (datagram) => {
    const tooLarge = datagram.length > receiveLimitOf(url, config);
    if (!tooLarge && !intake.saturated) return intake.offer(inline(datagram), UNANSWERABLE);
    tallies.add('link.refused', { link: 'udp', reason: tooLarge ? 'too-large' : 'congested' });
  });
  const { port } = socket.address();
  if (signal.aborted) socket.close();
  else signal.addEventListener('abort', () => socket.close());
  return port;
}

export async function serveUdpPeer(cla: Cla, dispatch: Dispatch, peer: Peer): Promise<void> {
  const remote = new DatagramPeer(cla, peer);
  const sockets = new Map<string, Socket>();

  async function socketFor(to: Address): Promise<Socket> {
    const source = sourceFor(to.host);
    const socket = sockets.get(source.host) ?? (await bindUdp(source, () => undefined)).unref();
    sockets.set(source.host, socket);
    return socket;
  }

  async function sendOne(transfer: Transfer): Promise<TransferResult> {
    const to = remote.address as Address;
    const datagram = await readWhole(cla.context.blobs, transfer);
    const error = await sendTo(await socketFor(to), datagram, to);
    remote.sent(error);
    return error ? 'broken' : 'accepted';
  }

  async function send(transfers: readonly Transfer[], pacer: Pacer): Promise<void> {
    let broken = false;
    for (const transfer of transfers) {
      const result: TransferResult =
        broken || !pacer.open ? 'broken' : await sendOne(transfer).catch(resultOfReadError);
      broken = result === 'broken';
      transfer.done(result, 0);
      if (!broken && pacer.spend(transfer.sizeBytes)) await pacer.rest();
    }
    if (broken) await pause(PAUSE_AFTER_FAILURE_MS, cla.context.signal);
  }

  cla.deadline.addEventListener('abort', () => sockets.forEach((socket) => socket.close()));
  const maxBundleBytes = peer.url.options.maxBundleSize ?? MAX_DATAGRAM_BYTES;
  await remote.serve(dispatch, { reliable: false, maxBundleBytes, window: WINDOW, send });
}
