// What every page knows: who is signed in, and how the node is.
import type { GetStatusResponse, IdentifyResponse } from '@caravan/contracts';
import { createContext } from 'preact';
import { useContext, useRef } from 'preact/hooks';
import { call } from './api.js';
import { setClock } from './clock.js';
import { withSample, type Sample } from './overview/rates.js';
import { useQuery, type Query } from './query.js';

const STATUS_EVERY_MS = 1500;
/** A rate is the mean of this time and the wait for one more answer. */
const SMOOTHING_MS = 4000;
const STATUS_PATIENCE_MS = 10_000;

export interface NodeView {
  readonly identity: IdentifyResponse;
  readonly status: Query<GetStatusResponse>;
  readonly samples: readonly Sample[];
}

export const NodeContext = createContext<NodeView | undefined>(undefined);

export const useNode = (): NodeView => useContext(NodeContext)!;

export function useNodeView(identity: IdentifyResponse): NodeView {
  const seen = useRef({ recent: [] as GetStatusResponse[], samples: [] as Sample[] }).current;
  async function ask(): Promise<GetStatusResponse> {
    const status = await call('getStatus', {}, STATUS_PATIENCE_MS);
    const [earlier] = seen.recent;
    setClock(status.nowMs);
    if (earlier) seen.samples = withSample(seen.samples, earlier, status);
    seen.recent = [
      ...seen.recent.filter(({ nowMs }) => nowMs > status.nowMs - SMOOTHING_MS),
      status,
    ];
    return status;
  }
  return { identity, status: useQuery(ask, [], STATUS_EVERY_MS), samples: seen.samples };
}
