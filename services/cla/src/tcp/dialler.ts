import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { LinkState } from '@caravan/contracts';
import { holdLease, messageOf, pause, type LinkUrl } from '@caravan/platform';
import type { Closure } from '@caravan/tcpcl';
import { urlOf } from '../board.js';
import type { Cla } from '../cla.js';
import { tlsModeOf, type Peer } from '../link.js';
import type { Dispatch } from '../outbound/dispatch.js';
import { Connection } from './connection.js';
import { connectWithLargeReads } from './large-reads.js';

const FIRST_DELAY_MS = 250;
/** A session that lasts this long starts the back-off afresh. */
const STEADY_MS = 2000;
/** The most that a peer's request to be left alone is honoured. */
const MAX_REQUESTED_DELAY_MS = 60_000;

/** The host's name is resolved anew at each attempt. */
async function open(url: LinkUrl, timeoutMs: number, signal: AbortSignal): Promise<Socket> {
  const socket = connectWithLargeReads(url.host, url.port);
  const timer = setTimeout(() => socket.destroy(new Error('no answer to the call')), timeoutMs);
  try {
    await once(socket, 'connect', { signal });
    // On loopback, a call to a free port can be given that very port, and then answers itself.
    if (socket.localPort === socket.remotePort && socket.localAddress === socket.remoteAddress) {
      throw new Error('nothing listens there');
    }
    return socket;
  } catch (error) {
    socket.on('error', () => undefined).destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** Keeps a connection to a peer through each of its contacts, from one replica, for ever. */
export function keepDialling(cla: Cla, dispatch: Dispatch, peer: Peer): Promise<void> {
  const { contacts, board, context } = cla;
  const { neighbour, url } = peer;
  const { handshakeTimeout, maxRedialDelay } = context.config.links;

  async function call(state: LinkState, version: 3 | 4, signal: AbortSignal): Promise<Closure> {
    let socket: Socket;
    try {
      socket = await open(url, handshakeTimeout, signal);
    } catch (error) {
      return { detail: messageOf(error), fault: false };
    }
    const connection = new Connection(cla, dispatch, socket, url, state, { ...peer, version });
    const end = (): void => connection.end('unknown', String(signal.reason));
    signal.addEventListener('abort', end);
    const closure = await connection.closed;
    signal.removeEventListener('abort', end);
    return closure;
  }

  /** A call from the peer shows that it is back, and cuts the wait short. */
  async function backOff(ms: number, signal: AbortSignal): Promise<void> {
    const over = new AbortController();
    const end = (): void => over.abort();
    const unhear = dispatch.onCall(neighbour, end);
    signal.addEventListener('abort', end);
    await Promise.all([pause(ms, over.signal), pause(Math.min(ms, FIRST_DELAY_MS), signal)]);
    signal.removeEventListener('abort', end);
    unhear();
  }

  async function redial(state: LinkState, signal: AbortSignal): Promise<void> {
    const version = url.scheme === 'tcpclv3' ? 3 : 4;
    board.set(state, 'connecting');
    for (let delayMs = FIRST_DELAY_MS; !signal.aborted; delayMs *= 2) {
      const startedAtMs = performance.now();
      let closure = await call(state, version, signal);
      if (closure.wantsVersion3 && tlsModeOf(url, context.config) !== 'require') {
        closure = await call(state, 3, signal);
      }
      if (signal.aborted) return;
      if (state.state === 'up' && performance.now() - startedAtMs > STEADY_MS) {
        delayMs = FIRST_DELAY_MS;
      }
      board.set(state, 'down', closure.detail);
      delayMs = Math.min(delayMs, maxRedialDelay);
      const requestedMs = Math.min(closure.reconnectMs ?? 0, MAX_REQUESTED_DELAY_MS);
      await backOff(Math.max(requestedMs, delayMs * (0.75 + Math.random() / 4)), signal);
    }
  }

  return holdLease(context, `dialling ${neighbour} at ${url.text}`, async (held) => {
    const state = board.add(neighbour, urlOf(url.scheme, url.host, url.port), 'closed');
    while (!held.aborted) {
      await contacts.until(() => {
        if (contacts.inContact(neighbour)) return true;
        board.set(state, 'closed', contacts.describeGap(neighbour));
        return false;
      }, held);
      if (held.aborted) break;
      const contact = new AbortController();
      void contacts
        .until(() => !contacts.inContact(neighbour), held)
        .then(() => contact.abort('the link is closing'));
      await redial(state, contact.signal);
    }
    board.remove(state);
  });
}
