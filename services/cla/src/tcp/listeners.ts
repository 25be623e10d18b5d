import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import type { LinkUrl } from '@caravan/platform';
import { urlOf } from '../board.js';
import type { Cla } from '../cla.js';
import type { Dispatch } from '../outbound/dispatch.js';
import { Connection } from './connection.js';
import { withLargeReads } from './large-reads.js';

const IDLE_CHECK_MS = 1000;
/** Only a connection that has been idle this long makes way for a new one. */
const EVICTABLE_AFTER_MS = 1000;
const FAULT_LOG_MS = 1000;

/** The TCP listeners of a replica, and the limits on the connections that they accept. */
export class TcpListeners {
  private readonly connections = new Set<Connection>();
  private faultLoggedAtMs = -Infinity;

  constructor(
    private readonly cla: Cla,
    private readonly dispatch: Dispatch,
  ) {
    const timer = setInterval(() => this.endIdle(), IDLE_CHECK_MS);
    cla.context.signal.addEventListener('abort', () => {
      clearInterval(timer);
      for (const connection of this.connections) connection.end('unknown', 'the node is stopping');
    });
  }

  /** Resolves with the port. */
  async bind(url: LinkUrl): Promise<number> {
    const { signal, log } = this.cla.context;
    const server = createServer({ pauseOnConnect: true }, (socket) =>
      this.accept(withLargeReads(socket), url),
    );
    await once(server.listen({ host: url.host, port: url.port }), 'listening');
    server.on('error', (error) => log.warn({ err: error, url: url.text }, 'cannot accept'));
    const { port } = server.address() as AddressInfo;
    if (signal.aborted) server.close();
    else signal.addEventListener('abort', () => server.close());
    return port;
  }

  private accept(socket: Socket, url: LinkUrl): void {
    const { board, context } = this.cla;
    const remote = urlOf(url.scheme, socket.remoteAddress ?? '', socket.remotePort ?? 0);
    if (this.connections.size >= context.config.links.maxConnections && !this.evict()) {
      socket.destroy();
      return this.noteFault(url, remote, 'there are links.maxConnections connections already');
    }
    const state = board.add('', remote, 'connecting');
    const connection = new Connection(this.cla, this.dispatch, socket, url, state);
    this.connections.add(connection);
    void connection.closed.then(({ detail, fault }) => {
      this.connections.delete(connection);
      if (fault) this.noteFault(url, remote, detail);
      else if (connection.established) board.set(state, 'down', detail);
      board.remove(state);
    });
  }

  /** Connections that do nothing cannot keep a neighbour out. */
  private evict(): boolean {
    const idleSinceMs = performance.now() - EVICTABLE_AFTER_MS;
    const [victim] = this.strangers()
      .filter(({ established, activeAtMs }) => !established || activeAtMs < idleSinceMs)
      .sort((a, b) => a.activeAtMs - b.activeAtMs);
    if (victim === undefined) return false;
    this.connections.delete(victim);
    victim.end('busy', 'it made way for a new connection');
    return true;
  }

  private endIdle(): void {
    const idleSinceMs = performance.now() - this.cla.context.config.links.idleTimeout;
    for (const connection of this.strangers()) {
      if (connection.idleSinceMs > idleSinceMs) continue;
      this.connections.delete(connection);
      connection.end('idle-timeout', 'it was idle for links.idleTimeout');
    }
  }

  /** All connections but the newest from each next hop. */
  private strangers(): Connection[] {
    const newest = new Map([...this.connections].map((each) => [each.state.neighbour, each]));
    return [...this.connections].filter((each) => {
      const { neighbour } = each.state;
      return !this.dispatch.isNextHop(neighbour) || newest.get(neighbour) !== each;
    });
  }

  private noteFault(url: LinkUrl, remote: string, detail: string): void {
    const { tallies, log } = this.cla.context;
    tallies.add('link.connections.dropped', { link: url.scheme });
    if (performance.now() < this.faultLoggedAtMs + FAULT_LOG_MS) return;
    this.faultLoggedAtMs = performance.now();
    log.warn({ url: remote, detail }, 'connection dropped');
  }
}
