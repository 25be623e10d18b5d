import type { LinkState } from '@caravan/contracts';
import { formatAddress, type Logger } from '@caravan/platform';

export type LinkStatus = 'up' | 'down' | 'connecting' | 'listening' | 'closed';

/** The state of every link of this replica, as `caravan status` shows it. */
export class Board {
  private readonly rows = new Set<LinkState>();
  private readonly startedAtMs = Date.now();

  constructor(
    private readonly log: Logger,
    /** The peers that have no URL. */
    private readonly callers: readonly string[],
  ) {}

  add(neighbour: string, url: string, state: LinkStatus): LinkState {
    const row = newRow(neighbour, url, state, Date.now());
    this.rows.add(row);
    return row;
  }

  remove(row: LinkState): void {
    this.rows.delete(row);
  }

  /** Logs a change, and says nothing when a link fails again in the same way. */
  set(row: LinkState, state: LinkStatus, detail = ''): void {
    if (row.state === state && row.detail === detail) return;
    if (row.state !== state) row.sinceMs = Date.now();
    Object.assign(row, { state, detail });
    this.log.info({ neighbour: row.neighbour, url: row.url, detail }, `link ${state}`);
  }

  list(): LinkState[] {
    const rows = [...this.rows];
    const absent = this.callers
      .filter((id) => !rows.some((row) => row.neighbour === id))
      .map((id) => newRow(id, '', 'down', this.startedAtMs, 'waits for the peer to dial in'));
    return [...rows, ...absent];
  }
}

function newRow(
  neighbour: string,
  url: string,
  state: LinkStatus,
  sinceMs: number,
  detail = '',
): LinkState {
  const counts = { bundlesSent: 0, bundlesReceived: 0, bytesSent: 0, bytesReceived: 0 };
  return { neighbour, url, state, detail, proven: false, sinceMs, ...counts };
}

export function urlOf(scheme: string, host: string, port: number): string {
  return `${scheme}://${formatAddress({ host, port })}`;
}
